//! The definitions and RIHS01 type hashes that make a bag describe itself.

use crate::data::wire;

/// The fields of each type that is written, and of the types inside them.
const FIELDS: &[(&str, &str)] = &[
    ("gp_clf/Sample", include_str!("../../../msg/Sample.msg")),
    ("gp_clf/Reference", include_str!("../../../msg/Reference.msg")),
    ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec\n"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id\n"),
    ("std_msgs/Float64", "float64 data\n"),
    ("std_msgs/Float64MultiArray", "std_msgs/MultiArrayLayout layout\nfloat64[] data\n"),
    ("std_msgs/MultiArrayLayout", "std_msgs/MultiArrayDimension[] dim\nuint32 data_offset\n"),
    ("std_msgs/MultiArrayDimension", "string label\nuint32 size\nuint32 stride\n"),
    ("geometry_msgs/Point", "float64 x\nfloat64 y\nfloat64 z\n"),
    ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z\n"),
    ("geometry_msgs/Quaternion", "float64 x 0\nfloat64 y 0\nfloat64 z 0\nfloat64 w 1\n"),
    ("geometry_msgs/Pose", "geometry_msgs/Point position\ngeometry_msgs/Quaternion orientation\n"),
    ("geometry_msgs/PoseWithCovariance", "geometry_msgs/Pose pose\nfloat64[36] covariance\n"),
    ("geometry_msgs/Twist", "geometry_msgs/Vector3 linear\ngeometry_msgs/Vector3 angular\n"),
    ("geometry_msgs/TwistStamped", "std_msgs/Header header\ngeometry_msgs/Twist twist\n"),
    ("geometry_msgs/TwistWithCovariance", "geometry_msgs/Twist twist\nfloat64[36] covariance\n"),
    (
        "nav_msgs/Odometry",
        "std_msgs/Header header\nstring child_frame_id\n\
         geometry_msgs/PoseWithCovariance pose\ngeometry_msgs/TwistWithCovariance twist\n",
    ),
    (
        "sensor_msgs/JointState",
        "std_msgs/Header header\nstring[] name\n\
         float64[] position\nfloat64[] velocity\nfloat64[] effort\n",
    ),
    (
        "sensor_msgs/Imu",
        "std_msgs/Header header\n\
         geometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n\
         geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n\
         geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance\n",
    ),
];

/// A test has another implementation compute these from the definitions.
const HASHES: &[(&str, &str)] = &[
    (wire::SAMPLE, "01e7a8b56021c54a9570b0e1fc4023fc3b0779ee229e6c8d416bc8be113d98b1"),
    (wire::REFERENCE, "8f7dd64a806a2b0afa8a73d96ca5a20218b2b781a2787aa0dbb267831b1d0e6d"),
    (wire::JOINT_STATE, "a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e"),
    (wire::IMU, "7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b"),
    (wire::ODOMETRY, "3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0"),
    (wire::SCALAR, "705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a"),
    (wire::ARRAY, "1025ddc6b9552d191f89ef1a8d2f60f3d373e28b283d8891ddcc974e8c55397f"),
    (wire::TWIST, "9c45bf16fe0983d80e3cfe750d6835843d265a9a6c46bd2e609fcddde6fb8d2a"),
    (wire::TWIST_STAMPED, "5f0fcd4f81d5d06ad9b4c4c63e3ea51b82d6ae4d0558f1d475229b1121db6f64"),
];

fn look_up(table: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    table.iter().find(|(key, _)| *key == name).map(|&(_, value)| value)
}

/// Empty, which rosbag2 takes for "unknown", for a type that is not listed.
pub fn hash(type_name: &str) -> String {
    look_up(HASHES, type_name).map(|hash| format!("RIHS01_{hash}")).unwrap_or_default()
}

/// The `ros2msg` encoding: the type's fields, then those of each type that it needs.
pub fn definition(type_name: &str) -> String {
    let mut types = vec![type_name.replace("/msg/", "/")];
    let mut text = String::new();
    let mut done = 0;
    while let Some(name) = types.get(done) {
        if done > 0 {
            text += &format!("{}\nMSG: {name}\n", "=".repeat(80));
        }
        let fields = look_up(FIELDS, name).unwrap_or_default();
        text += fields;
        for nested in fields.lines().filter_map(|line| line.split([' ', '[']).next()) {
            if nested.contains('/') && !types.iter().any(|known| known == nested) {
                types.push(nested.to_owned());
            }
        }
        done += 1;
    }
    text
}
