# In lockstep, the plant asks for the flow_command with this stamp, and waits for it.
std_msgs/Header header
bool sample     # a thickness message carries this stamp too; a web message always does
uint32 attempt  # 0, then 1, 2, ... while no answer comes
