//! The `dsecdns` command.
fn main() {}
