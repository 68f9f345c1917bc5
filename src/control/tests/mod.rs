mod faults;
mod references;
