# thickness = operating thickness + G(s) gain (flow - operating flow),
# G(s) = exp(-delay s) (c0 + b1 s) / (s^2 + c1 s + c0).
# The stamp is the end of the trial, and identifies the model. NaN or an empty array: not known.
std_msgs/Header header

uint32 sensors
uint32 zones
float64[] gain      # m/(m^3/s), row by row; a row is a sensor
float64[] gain_std  # standard errors, laid out as the gain

float64 delay      # s, at web_speed
float64 delay_std  # s
float64 c0         # 1/s^2
float64 c1         # 1/s
float64 b1         # 1/s

float64 web_speed    # m/s
float64[] flow       # m^3/s, one a zone
float64[] thickness  # m, one a sensor

string method         # the estimator; empty for a model that was typed in
float64[] rmse        # m, free run, one a sensor
float64[] r2          # free run, one a sensor
float64[] r2_holdout  # on samples that were left out of a second fit
string[] warnings
string rejection      # why this model must not be adopted; empty for a good one

float64 kappa         # the nearest Gaussian kernel: m/(m^3/s)
float64 ell           # m
float64 kernel_error  # relative, in the Frobenius norm
