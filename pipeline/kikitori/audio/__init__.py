"""Audio input from files, pipes and microphones, with its repair and resampling."""
