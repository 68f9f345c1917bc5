//! Lets the bridge find a Gazebo that is not on the loader's path, as one from conda-forge is.

use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var_os("CARGO_FEATURE_GAZEBO").is_none() {
        return;
    }
    println!("cargo::rerun-if-env-changed=PKG_CONFIG_PATH");
    // When this fails, gz-transport's own build script says what is missing.
    let query = Command::new("pkg-config").args(["--variable=libdir", "gz-transport13"]).output();
    if let Some(output) = query.ok().filter(|output| output.status.success()) {
        let folder = String::from_utf8_lossy(&output.stdout);
        println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.trim());
    }
}
