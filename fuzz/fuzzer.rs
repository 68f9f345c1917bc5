//! libFuzzer on the target that `FUZZ_TARGET` names. Its seeds go to the folder `FUZZ_CORPUS`.
#![no_main]

use std::alloc::{GlobalAlloc, Layout, System};
use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs, process};

use gp_clf::fuzz::{TARGETS, Target};

/// No input of the fuzzer's size has a reason to ask for this much at once.
const MAX_ALLOCATION: usize = 64 << 20;

/// libFuzzer's own `-malloc_limit_mb` needs a sanitizer.
struct Limited;

// SAFETY: every call that returns is passed to the system's allocator as it came. The default
// `realloc` and `alloc_zeroed` go through `alloc`.
unsafe impl GlobalAlloc for Limited {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > MAX_ALLOCATION {
            eprintln!("an allocation of {} bytes", layout.size());
            process::abort();
        }
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Limited = Limited;

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| {
        eprintln!("error: `{name}` is not one of {:?}", TARGETS.map(|target| target.name));
        process::exit(2)
    })
});

fn sow() {
    // This also builds the target's fixtures, before any input is timed.
    let seeds = (TARGET.seeds)();
    let Some(corpus) = env::var_os("FUZZ_CORPUS") else { return };
    for (index, seed) in seeds.iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{index}")), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: sow(), |input: &[u8]| (TARGET.run)(input));
