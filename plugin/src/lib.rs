//! The C interface of the ros2_control plugin. No panic crosses it.

#![cfg(feature = "ros")]

use std::ffi::{CStr, CString, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{ptr, slice};

use gp_clf::ros::controller::plugin::{ParameterValue, Plugin};

/// A configured controller. Calls on one must not overlap.
pub struct GpClf {
    plugin: Plugin,
    states: Vec<CString>,
    commands: Vec<CString>,
}

/// The type of a parameter's values.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum GpClfType {
    /// `bool`
    Bool,
    /// `int64_t`
    Integer,
    /// `double`
    Double,
    /// `const char *`
    Text,
}

/// One of the node's parameters.
#[repr(C)]
pub struct GpClfParameter {
    pub name: *const c_char,
    pub kind: GpClfType,
    /// Points to `count` values. Unless `is_list`, there is one.
    pub values: *const c_void,
    pub count: usize,
    pub is_list: bool,
}

/// Reads the system file, and starts the threads that serve the topics, services and action. They
/// inherit the caller's priority. `name` is the controller's in full, such as `/controller`.
///
/// Returns null on failure, with as much of the reason in `error` as its `size` holds.
///
/// # Safety
/// Each text ends with a zero, `parameters` has `count` entries, and `error` has `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gp_clf_configure(
    name: *const c_char,
    parameters: *const GpClfParameter,
    count: usize,
    error: *mut c_char,
    size: usize,
) -> *mut GpClf {
    let configure = || {
        // SAFETY: as the caller has promised.
        let (name, parameters) =
            unsafe { (text(name), list(parameters, count).iter().map(|it| it.read()).collect()) };
        let (plugin, names) = Plugin::configure(name, parameters).map_err(|it| it.to_string())?;
        let [states, commands] = [names.states, names.commands]
            .map(|names| names.iter().map(|name| c_text(name)).collect());
        Ok(Box::new(GpClf { plugin, states, commands }))
    };
    guarded(Err("the controller panicked".to_owned()), configure).map_or_else(
        |reason| {
            let reason = c_text(&reason);
            if let Some(length) = size.checked_sub(1).map(|room| room.min(reason.count_bytes())) {
                // SAFETY: `length` is below `size`, and within `reason`.
                unsafe {
                    error.copy_from_nonoverlapping(reason.as_ptr(), length);
                    error.add(length).write(0);
                }
            }
            ptr::null_mut()
        },
        Box::into_raw,
    )
}

/// The name of a state interface, such as `elbow/position`, or null past the last. It lasts as long
/// as the controller.
#[unsafe(no_mangle)]
pub extern "C" fn gp_clf_state_interface(controller: &GpClf, index: usize) -> *const c_char {
    controller.states.get(index).map_or(ptr::null(), |name| name.as_ptr())
}

/// The same for a command interface.
#[unsafe(no_mangle)]
pub extern "C" fn gp_clf_command_interface(controller: &GpClf, index: usize) -> *const c_char {
    controller.commands.get(index).map_or(ptr::null(), |name| name.as_ptr())
}

/// Control will go on from the `commands` that the hardware has now. It fails only after a panic.
///
/// # Safety
/// `commands` has a value for each command interface.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gp_clf_activate(controller: &mut GpClf, commands: *const f64) -> bool {
    // SAFETY: as the caller has promised.
    let commands = unsafe { list(commands, controller.commands.len()) };
    guarded(false, || controller.plugin.activate(commands))
}

/// One cycle, with no lock and no allocation. `time` is ROS time in nanoseconds, and `states` is null
/// if they could not be read. Send each of the `commands` that is not NaN, whatever this returns.
///
/// Returns false while inactive, after a panic, and after `state_timeout` without a usable state.
///
/// # Safety
/// Both arrays have a value for each of their interfaces.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gp_clf_update(
    controller: &mut GpClf,
    time: i64,
    states: *const f64,
    commands: *mut f64,
) -> bool {
    // SAFETY: as the caller has promised.
    let (states, commands) = unsafe {
        let states = (!states.is_null()).then(|| list(states, controller.states.len()));
        (states, slice::from_raw_parts_mut(commands, controller.commands.len()))
    };
    guarded(false, || controller.plugin.update(time, states, commands))
}

/// Gives the `commands` to leave behind, which need no feedback. Send each that is not NaN.
///
/// # Safety
/// `commands` has a value for each command interface.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gp_clf_deactivate(controller: &mut GpClf, commands: *mut f64) {
    // SAFETY: as the caller has promised.
    let commands = unsafe { slice::from_raw_parts_mut(commands, controller.commands.len()) };
    guarded((), || controller.plugin.deactivate(commands));
}

/// Saves the buffer, joins the threads and frees the controller, which may be null.
#[unsafe(no_mangle)]
pub extern "C" fn gp_clf_cleanup(controller: Option<Box<GpClf>>) {
    guarded((), || drop(controller));
}

impl GpClfParameter {
    /// # Safety
    /// Its pointers are as its fields say.
    unsafe fn read(&self) -> (String, ParameterValue) {
        use {GpClfType as Type, ParameterValue as Value};
        let (values, count) = (self.values, self.count);
        // SAFETY: as the caller has promised.
        unsafe {
            let value = match (self.kind, self.is_list) {
                (Type::Bool, false) => Value::Bool(*values.cast()),
                (Type::Integer, false) => Value::Integer(*values.cast()),
                (Type::Double, false) => Value::Double(*values.cast()),
                (Type::Text, false) => Value::String(text(*values.cast())),
                (Type::Bool, true) => Value::BoolArray(list(values.cast(), count).into()),
                (Type::Integer, true) => Value::IntegerArray(list(values.cast(), count).into()),
                (Type::Double, true) => Value::DoubleArray(list(values.cast(), count).into()),
                (Type::Text, true) => Value::StringArray(
                    list(values.cast(), count).iter().map(|&it| text(it)).collect(),
                ),
            };
            (text(self.name), value)
        }
    }
}

fn guarded<T>(after_panic: T, work: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or(after_panic)
}

/// # Safety
/// There are `count` values. With none, the pointer may be null.
unsafe fn list<'a, T>(values: *const T, count: usize) -> &'a [T] {
    // SAFETY: as the caller has promised.
    if count == 0 { &[] } else { unsafe { slice::from_raw_parts(values, count) } }
}

/// # Safety
/// It ends with a zero.
unsafe fn text(text: *const c_char) -> String {
    // SAFETY: as the caller has promised.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', "\\0")).unwrap_or_default()
}
