# Something that an operator should know. Levels are those of diagnostic_msgs.
uint8 WARN=1
uint8 ERROR=2

uint8 level
string name  # stable, for programs
string text  # for people
