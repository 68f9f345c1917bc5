//! How the library is linked.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        // r2r's context and rayon's threads last as long as the process, so their code must too.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete,-soname,libgp_clf_plugin.so");
    }
}
