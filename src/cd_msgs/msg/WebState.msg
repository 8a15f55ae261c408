# The web at the die.
std_msgs/Header header
float64 speed     # m/s
float64 position  # m of web that have passed the die
bool coating      # false between patches and while the die is off the web
