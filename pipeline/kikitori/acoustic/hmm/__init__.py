"""HMM acoustic models in HTK's formats, scored by Gaussian mixtures or by a DNN."""
