std_msgs/Header header

string state   # starting, manual, auto, hold, fault or safe
string reason  # why it is in that state
string mode    # what the operator asked for: manual or auto
string law     # p, imc or mpc
Alarm[] alarms

float64[] target     # m, one a sensor
float64[] profile    # m: the estimated profile at the gauge; NaN until a sensor has been read
float64 mean_error   # m: the mean of profile - target
float64 two_sigma    # m: twice the standard deviation of profile - target
float64 model_error  # m: the running RMS of profile - model
bool[] dead          # one a sensor

float64[] flow    # m^3/s, as last commanded
bool[] saturated  # one a zone: a limit changed its command
bool excited
bool model_pending  # a model waits for adopt_model

uint64 samples           # gauge messages received
uint64 commands          # commands sent
uint64 dropped_frames
uint64 dropped_readings  # single values, in frames that were otherwise used
uint64 solver_fallbacks
float64 step_time_mean   # s, since the previous status
float64 step_time_max    # s
