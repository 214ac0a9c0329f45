# Everything in the command's own process.
name: serial
