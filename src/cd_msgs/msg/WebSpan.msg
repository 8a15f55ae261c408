# A stretch of web whose film is out of tolerance, for a marker or a cutter. Positions are readings
# of `web.position`. A station D m after the die has the span in front of it from die_start + D.
std_msgs/Header header
uint64 id    # a span is sent when it opens, while it grows and when it closes, always with one id
bool closed

float64 die_start    # m: the web position when this film was laid
float64 die_end
float64 gauge_start  # m: the web position when it passed the gauge
float64 gauge_end

float64 across_start  # m: the first and last gauge positions that were out of tolerance
float64 across_end
float64 worst_error   # m: thickness - target, at its largest in size
