# One flow for each zone. It holds from its stamp until the next message's.
std_msgs/Header header
float64[] flow  # m^3/s
