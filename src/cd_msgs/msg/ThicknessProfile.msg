# One gauge sample. A scanning gauge sends only the positions that it has just measured.
std_msgs/Header header
float64[] position   # m, across the web
float64[] thickness  # m; NaN where there is no valid reading
