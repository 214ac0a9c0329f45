"""TRSQP, by Ghorbanzadeh, Homami and Shahrouzi, and the FORM step rules that it is set against."""
