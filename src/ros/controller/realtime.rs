//! How the operating system schedules the control thread.

use crate::error::Result;
use crate::ros::parameters::{Parameters, within};

#[derive(Clone, Copy)]
pub(super) struct Placement {
    priority: i64,
    cpu: i64,
}

impl Placement {
    pub fn declare(parameters: &mut Parameters) -> Result<Self> {
        let priority = "SCHED_FIFO priority of the control thread; 0 for none";
        let cpu = "The CPU of the control thread; -1 for any";
        Ok(Self {
            priority: parameters.checked("priority", 0, priority, within(0..=99))?,
            cpu: parameters.checked("cpu", -1, cpu, within(-1..=1023))?,
        })
    }

    /// Applies to the calling thread, and returns a warning for each thing that was refused.
    #[cfg(target_os = "linux")]
    pub fn apply(self) -> Vec<String> {
        let Self { priority, cpu } = self;
        let error = std::io::Error::last_os_error;
        let mut warnings = Vec::new();
        // By default the kernel may wake a thread 50 µs late, to save power.
        // SAFETY: this option takes one integer, and touches no memory of ours.
        unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) };
        request_short_slice();
        if priority > 0 {
            // SAFETY: zeros are a valid sched_param, and it outlives the call.
            let failed = unsafe {
                let mut settings: libc::sched_param = std::mem::zeroed();
                settings.sched_priority = priority as libc::c_int;
                libc::sched_setscheduler(0, libc::SCHED_FIFO, &settings)
            };
            warnings.extend((failed != 0).then(|| {
                format!(
                    "running without real-time priority {priority}: {}; \
                     raise this user's rtprio in /etc/security/limits.conf",
                    error()
                )
            }));
        }
        if cpu >= 0 {
            // SAFETY: zeros are an empty set, `declare` keeps `cpu` below its 1024 bits, and the
            // call is given the set's own size.
            let failed = unsafe {
                let mut set: libc::cpu_set_t = std::mem::zeroed();
                libc::CPU_SET(cpu as usize, &mut set);
                libc::sched_setaffinity(0, size_of_val(&set), &set)
            };
            let warning = || format!("running on any CPU, not on CPU {cpu}: {}", error());
            warnings.extend((failed != 0).then(warning));
        }
        warnings
    }

    #[cfg(not(target_os = "linux"))]
    pub fn apply(self) -> Vec<String> {
        let asked = self.priority > 0 || self.cpu >= 0;
        asked.then(|| "the parameters priority and cpu need Linux".into()).into_iter().collect()
    }
}

/// From Linux 6.12 on, an ordinary thread that asks for a short time slice interrupts a busy one,
/// such as the trainer's, when it wakes. Earlier kernels ignore the request.
#[cfg(target_os = "linux")]
fn request_short_slice() {
    // SAFETY: zeros are a valid sched_attr, it outlives both calls, and they are given its size.
    unsafe {
        let mut settings: libc::sched_attr = std::mem::zeroed();
        let size = size_of_val(&settings);
        let known = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut settings, size, 0) == 0;
        if known && settings.sched_policy == libc::SCHED_OTHER as u32 {
            settings.sched_runtime = 100_000;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const settings, 0);
        }
    }
}
