"""Small plants that write bags and CSV logs, for the command line. They need no MuJoCo."""
