mod faults;
mod references;
mod solvers;
