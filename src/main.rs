//! The `gp-clf` command.

fn main() -> std::process::ExitCode {
    gp_clf::run_command_line()
}
