std_msgs/Header header
bool recording
string directory  # of the present trial, or else the latest one
uint64 messages
string error      # why recording stopped by itself; otherwise empty
