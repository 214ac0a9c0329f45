# First-order reliability by the directional stability transformation; a baseline.
name: dstm
