//! What can be wrong with a URDF, or with the choice of its joints.

use crate::error::input_errors;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum UrdfError {
    #[error("line {line}: is not XML: {cause}")]
    Syntax { line: usize, cause: String },
    #[error("declares XML entities, which are never expanded: write them out, or use xacro")]
    Entities,
    #[error("is over the limit of {limit} {what}")]
    TooLarge { what: &'static str, limit: usize },
    #[error("is not a URDF: it needs one `<robot>` element around all the rest")]
    NoRobot,
    #[error("is not an SRDF: it needs a `<robot>` element")]
    NoSrdf,
    #[error("its `<geometry>` holds {0}, and needs a box, a cylinder, a sphere or a mesh")]
    Geometry(String),
    #[error("holds `<{0}>`, which is xacro: give the file a name that ends in `.xacro`")]
    Xacro(String),
    #[error("`<{element}>` needs `{attribute}`")]
    MissingAttribute { element: String, attribute: &'static str },
    #[error("`<{element}>` needs a `<{child}>`")]
    MissingChild { element: String, child: &'static str },
    #[error("`{attribute}` of `<{element}>` must be {count} finite number(s), not `{text}`")]
    Numbers { element: String, attribute: &'static str, count: usize, text: String },
    #[error(
        "its type `{0}` is not one of revolute, continuous, prismatic, fixed, floating, planar"
    )]
    JointType(String),
    #[error("its mass and its moments of inertia may not be negative")]
    NegativeInertia,
    #[error("two {kind}s are called `{name}`: rename one")]
    Repeated { kind: &'static str, name: String },
    #[error("joint `{joint}` names the link `{link}`, which the file does not have")]
    UnknownLink { joint: String, link: String },
    #[error(
        "joint `{joint}` closes a loop at the link `{link}`, and only trees can be controlled: \
         remove a joint of the loop"
    )]
    Loop { joint: String, link: String },
    #[error("no joint connects the links `{0}` and `{1}`: add a fixed one, or remove one of them")]
    Apart(String, String),
    #[error("robot.{key} names `{name}`, which is no joint that can move (there are: {})", known.join(", "))]
    UnknownJoint { key: &'static str, name: String, known: Vec<String> },
    #[error("joint `{0}` is given twice in `robot.joints` and `robot.locked` together")]
    ChosenTwice(String),
    #[error(
        "joint `{joint}` is {kind}, and each joint must have one axis: hold it still with \
         `robot.locked: {{{joint}: 0}}`"
    )]
    Floating { joint: String, kind: String },
    #[error(
        "joint `{joint}` mimics `{leader}`, and so has no motor: leave it out of `robot.joints`, or \
         if `{leader}` can't move, put it in `robot.locked`"
    )]
    Mimic { joint: String, leader: String },
    #[error(
        "joint `{joint}` mimics `{leader}`, as a gripper's fingers do: hold them still with \
         `robot.locked: {{{leader}: 0}}`, or name `{leader}` in `robot.joints` to drive it"
    )]
    Gripper { joint: String, leader: String },
    #[error(
        "joint `{joint}` mimics the continuous joint `{leader}`, whose turns are not counted, and \
         stands elsewhere after each: put it in `robot.locked`"
    )]
    Turns { joint: String, leader: String },
    #[error("joint `{joint}` can't be locked at {value}: it goes from {lower} to {upper}")]
    LockedOutside { joint: String, value: f64, lower: f64, upper: f64 },
    #[error("joint `{0}` has an `<axis>` of no length: give its direction")]
    NoAxis(String),
    #[error(
        "joint `{joint}` has no room between its limits {lower} and {upper}: correct its `<limit>`, \
         or put it in `robot.locked`"
    )]
    NoRange { joint: String, lower: f64, upper: f64 },
    #[error(
        "joint `{joint}` moves nothing that has mass: give the link `{link}` an `<inertial>`, or put \
         the joint in `robot.locked`"
    )]
    NoMass { joint: String, link: String },
    #[error(
        "there is no effort limit on `{}`: give each `<limit effort=\"…\">`, set `robot.max_effort`, \
         or put it in `robot.locked`", .0.join("`, `")
    )]
    NoEffort(Vec<String>),
    #[error(
        "{found} joints move, and 1 to {limit} may: choose them with `robot.joints` or `robot.locked`"
    )]
    JointCount { found: usize, limit: usize },
}

input_errors!(UrdfError);
