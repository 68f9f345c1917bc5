//! Finds which optional ROS interfaces there are, and where Gazebo's libraries lie.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    for package in ["trajectory_msgs", "control_msgs"] {
        println!("cargo::rustc-check-cfg=cfg(has_{package})");
        if env::var_os("CARGO_FEATURE_ROS").is_some() && has_bindings(package) {
            println!("cargo::rustc-cfg=has_{package}");
        }
    }
    if env::var_os("CARGO_FEATURE_GAZEBO").is_some() {
        link_gazebo();
    }
}

/// r2r binds each installed package that its filter lets through.
fn has_bindings(package: &str) -> bool {
    let read = |name| {
        println!("cargo::rerun-if-env-changed={name}");
        env::var(name).ok()
    };
    let index = format!("share/ament_index/resource_index/rosidl_interfaces/{package}");
    let prefixes = ["AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"].map(read);
    let is_wanted =
        read("IDL_PACKAGE_FILTER").is_none_or(|names| names.split(';').any(|name| name == package));
    let mut prefixes = prefixes.iter().flatten().flat_map(env::split_paths);
    is_wanted && prefixes.any(|prefix| prefix.join(&index).exists())
}

/// Lets the bridge find a Gazebo that is not on the loader's path, as one from conda-forge is.
fn link_gazebo() {
    println!("cargo::rerun-if-env-changed=PKG_CONFIG_PATH");
    // When this fails, gz-transport's own build script says what is missing.
    let query = Command::new("pkg-config").args(["--variable=libdir", "gz-transport13"]).output();
    if let Some(output) = query.ok().filter(|output| output.status.success()) {
        let folder = String::from_utf8_lossy(&output.stdout);
        println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.trim());
    }
}
