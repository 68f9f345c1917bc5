mod faults;
mod solvers;
