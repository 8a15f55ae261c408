"""The coating cell without ROS: cell and model files, dynamics, kernel, trials."""
