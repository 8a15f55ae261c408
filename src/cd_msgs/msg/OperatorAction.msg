# Something that was asked for on the operator's page, whether or not it was allowed.
std_msgs/Header header
string client     # its address
string action
string arguments  # JSON, in the page's units
bool success
string message
