//! Entry points for `scripts/fuzz`. A target takes any bytes, and panics only on a fault of ours.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use serde::de::IgnoredAny;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::control::{Controller, Law};
use crate::data::csv::{Column, Source};
use crate::data::wire::{self, CommandCodec, StateReader, StateWriter};
use crate::data::{self, Recording, Sample};
use crate::error::Result;
use crate::model::Model;
use crate::robot::urdf;
use crate::sim;
use crate::system::{EXAMPLES, System, example_text};

#[derive(Clone, Copy)]
pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Good inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 7] = [
    Target { name: "system", run: system, seeds: system_seeds },
    Target { name: "model", run: model, seeds: model_seeds },
    Target { name: "cdr", run: cdr, seeds: cdr_seeds },
    Target { name: "csv", run: csv, seeds: csv_seeds },
    Target { name: "reference", run: reference, seeds: reference_seeds },
    Target { name: "bag", run: bag, seeds: bag_seeds },
    Target { name: "mesh", run: mesh, seeds: mesh_seeds },
];

static PENDULUM: LazyLock<System> = LazyLock::new(|| System::example("pendulum").unwrap());
static MOVING: LazyLock<System> = LazyLock::new(|| {
    let cogging = "  dynamics: {omega: g*sin(theta) + torque/2 + sin(12*theta)}\n  initial_state";
    let text = example_text("pendulum").unwrap().replace("  initial_state", cogging);
    System::parse(&format!("version: 2\n{text}"), "pendulum").unwrap()
});
static SCRATCH: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

/// Between them, these read every type of state and command message.
static WIRED: LazyLock<Vec<System>> = LazyLock::new(|| {
    let (top, _) = example_text("pendulum").unwrap().split_once("\nros:").unwrap();
    let state = "theta: {topic: a, type: Imu, field: pitch}, omega: {topic: b, index: 1}";
    let commands = [
        "Float64",
        "Twist, fields: [linear.x]",
        "TwistStamped, fields: [angular.z]",
        "JointState, joints: [j], scale: -2",
    ];
    let others = commands.map(|command| {
        System::parse(
            &format!("{top}\nros: {{state: {{{state}}}, command: {{type: {command}}}}}"),
            "",
        )
    });
    ["arm", "bicycle"].map(System::example).into_iter().chain(others).map(Result::unwrap).collect()
});

/// Whatever is refused must be refused as bad input.
fn accepted<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|error| assert_eq!(error.exit_status(), 2, "{error}")).ok()
}

fn assert_commands_are_allowed(system: &System, controller: &mut Controller) {
    for (time, state) in [(0.0, &system.simulation.initial_state), (0.01, &system.task.goal_state)]
    {
        assert!(system.robot.limits.contains(&controller.step(time, state).command));
    }
}

fn pendulum_samples() -> Vec<Sample> {
    let mut controller = Controller::new(&PENDULUM);
    controller.set_dither(5.0, 0.0).unwrap();
    sim::rollout(&PENDULUM, &mut controller, &[0.5, 0.0], 0.3, 0).samples(&PENDULUM)
}

fn system(bytes: &[u8]) {
    let Some(system) = accepted(System::from_bytes(bytes, "")) else { return };
    drop((system.warnings(), system.task.linear.require_stabilisable()));
    let mut controller = Controller::new(&system);
    assert_commands_are_allowed(&system, &mut controller);
    accepted(controller.set_goal(&[(system.state_names()[0], 0.3)]));
    assert_commands_are_allowed(&system, &mut controller);
    accepted(crate::robot::Physics::new(&system.robot, &system.learning.terms));
}

fn system_seeds() -> Vec<Vec<u8>> {
    let rest = "version: 1\nname: a\nstates: [x, {name: y, angle: true, min: -1, max: 1}]\n\
        inputs: [{name: u, max_rate: 9}, {name: v, min: 0}]\nconstraints: [u + v <= 3, 2*u >= -pi]\n\
        dynamics: &rates {x: u - tan(y)^2 + abs(x)**1.5, y: 'max(exp(x), 0)*v - asin(y)'}\n\
        goal: {x: 0, y: 0}\nsimulation: {dynamics: *rates}\n\
        controller: {beta: {delta: 0.1, rkhs_norm: 1}, solver: clarabel, safe_command: [-x, 1]}\n\
        learning: {kernel: matern52, features: [x], max_points: 9, input_delay: 1e-2, label_window: 0,\n  \
        hyperparameters: {lengthscales: [[1], [1], [1]], variances: [1, 1, 1], noise_std: 1}}\n";
    let clfs = ["matrix: [[2, 1], [1, 2]]", "expression: ln(1 + x^2) + sqrt(1 + y^2) - cos(y)"];
    let own = clfs.map(|clf| format!("{rest}clf: {{{clf}}}\n"));
    let second = "version: 2\nname: a\nstates: [y, {name: h, angle: true}]\ninputs: [v, {name: w, min: -2, max: 2}]\n\
        parameters: {s: 0.1, z: 0}\ndynamics: {y: v*sin(h) + s, h: w + z}\ngoal: {y: 0, h: auto}\n\
        clf: {lqr: {q: [9, 1], r: [1, 2]}}\nlearning: {target: dynamics, terms: {y: [cos(h), v*h]}}\n\
        controller: {trim: [0.5, 0], input_weights: [1, 3], reference_timeout: 1}\n\
        simulation: {input_delay: 0.02, input_lag: 0.01, noise: {y: 0.1}, resolution: {h: 0.1}}\n\
        csv: {time: {unit: ms}, columns: {y: &a {column: a, scale: 'atan2(1, 2)'}, h: {<<: *a, column: b}}}\n";
    let own = [&own[..], &[second.into()]].concat();
    own.iter().for_each(|text| drop(System::parse(text, "a seed").unwrap()));
    let texts = EXAMPLES.iter().map(|example| example.1).chain(own.iter().map(String::as_str));
    texts.chain([include_str!("cli/template.yaml")]).map(Vec::from).collect()
}

/// The same file with its header's length and its checksum put right.
fn resealed(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut content = bytes.split_last_chunk::<32>()?.0.to_vec();
    let mut header =
        serde_json::Deserializer::from_slice(content.get(16..)?).into_iter::<IgnoredAny>();
    let length = header.next()?.ok().map(|_| header.byte_offset() as u32)?;
    content[12..16].copy_from_slice(&length.to_le_bytes());
    content.extend(Sha256::digest(&content));
    Some(content)
}

fn model(bytes: &[u8]) {
    accepted(Model::from_bytes(bytes));
    let Some(model) = resealed(bytes).and_then(|bytes| accepted(Model::from_bytes(&bytes))) else {
        return;
    };
    assert_eq!(Model::from_bytes(&model.to_bytes()).unwrap().id(), model.id());
    for law in [Law::GpSocp, Law::GpQp] {
        let Some(learned) = accepted(law.prepare(&PENDULUM, &model)) else { continue };
        let mut controller = Controller::new(&PENDULUM);
        controller.swap_model(&mut Some(learned)).unwrap();
        assert_commands_are_allowed(&PENDULUM, &mut controller);
    }
    crate::report::findings(&model, None).iter().for_each(|table| drop(table.to_string()));
    accepted(model.predict(&[0.1, 0.2], &[1.0]));
    let mut controller = Controller::new(&MOVING);
    if accepted(controller.set_model(&model)).is_some() {
        accepted(controller.set_goal(&[("theta", 0.3)]));
        drop(controller.goal_warning());
        assert_commands_are_allowed(&MOVING, &mut controller);
    }
}

fn model_seeds() -> Vec<Vec<u8>> {
    let mut recording = Recording::new(&PENDULUM);
    pendulum_samples().iter().step_by(6).for_each(|sample| recording.sample(sample));
    let train = |kernel| {
        let text = format!("{}learning: {{kernel: {kernel}}}", example_text("pendulum").unwrap());
        let system = System::parse(&text, "a seed").unwrap();
        let mut model =
            crate::training::train(&system, &recording, None, &mut |_, _| ()).unwrap().model;
        model.certificate = (kernel == "clf_gradient").then(|| crate::model::Certificate {
            level: 20.0,
            inner_level: 0.1,
            proved: true,
            beta: 2.0,
            limits: crate::model::Certificate::limits_of(&system.robot.limits),
            ranges: vec![(0, -1.0, 1.0)],
            task: None,
            controller_level: Some(19.0),
        });
        let bytes = model.to_bytes();
        assert_eq!(resealed(&bytes).as_ref(), Some(&bytes));
        bytes
    };
    let mut controller = Controller::new(&MOVING);
    controller.set_dither(8.0, 0.0).unwrap();
    let mut recording = Recording::new(&MOVING);
    let run = sim::rollout(&MOVING, &mut controller, &[0.5, 0.0], 6.0, 0);
    run.samples(&MOVING).iter().for_each(|sample| recording.sample(sample));
    let dynamics = crate::training::train(&MOVING, &recording, None, &mut |_, _| ()).unwrap().model;
    let decay = ["clf_gradient", "squared_exponential", "matern52"].map(train);
    decay.into_iter().chain([dynamics.to_bytes()]).collect()
}

fn reference(bytes: &[u8]) {
    let path = SCRATCH.path().join("reference.csv");
    fs::write(&path, bytes).unwrap();
    let Some(trajectory) = accepted(data::Trajectory::read(&path, &MOVING.robot, &[0.0; 2])) else {
        return;
    };
    let mut controller = Controller::new(&MOVING);
    for time in [0.0, 0.01, 0.02, 0.5] {
        if let Some([state, rate]) = trajectory.at(time) {
            accepted(controller.set_reference(time, &state, Some(&rate)));
        }
        assert!(MOVING.robot.limits.contains(&controller.step(time, &[0.1, 0.0]).command));
    }
}

fn reference_seeds() -> Vec<Vec<u8>> {
    ["t,theta\n0,0\n0.1,0.5\n0.3,3.5\n", "time;theta;omega;omega_rate\n1;0;1;2\n2,5;1;0;-1\n"]
        .map(Vec::from)
        .into()
}

fn cdr(bytes: &[u8]) {
    for system in WIRED.iter() {
        let topics = system.topics().unwrap();
        let (mut reader, mut state) = (StateReader::new(topics), system.task.goal_state.clone());
        for topic in 0..reader.topics().len() {
            state.copy_from_slice(&system.task.goal_state);
            match reader.read(topic, bytes, &mut state) {
                Ok(_) => drop(reader.why_absent(topic, bytes, 0)),
                Err(_) => assert_eq!(state, system.task.goal_state),
            }
        }
        let mut input = vec![0.0; system.robot.inputs.len()];
        if CommandCodec::new(topics).read(bytes, &mut input).is_err() {
            assert!(input.iter().all(|&value| value == 0.0));
        }
    }
    drop((wire::read_clock(bytes), wire::read_fault(bytes)));
    if let Ok(sample) = wire::read_sample(&PENDULUM.robot.layout(), bytes) {
        Recording::new(&PENDULUM).sample(&sample);
    }
}

fn cdr_seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![Vec::new()];
    wire::write_sample(&PENDULUM.robot.layout(), &pendulum_samples()[0], &mut seeds[0]);
    for system in WIRED.iter() {
        let (topics, mut message) = (system.topics().unwrap(), Vec::new());
        let writer = StateWriter::new(topics);
        for topic in 0..writer.topics().len() {
            writer.write(topic, 1, &system.simulation.initial_state, &mut message);
            seeds.push(message.clone());
        }
        CommandCodec::new(topics).write(1, &system.task.linear.trim, &mut message);
        seeds.push(message);
    }
    seeds
}

/// Goes as far as `train` does before it fits: through alignment, to the labels.
fn load(name: &str, bytes: &[u8]) -> PathBuf {
    let paths = [SCRATCH.path().join(name)];
    fs::write(&paths[0], bytes).unwrap();
    if let Some(recording) = accepted(data::load(&PENDULUM, &paths)) {
        let labelling = data::estimate_labelling(&PENDULUM, &recording).unwrap();
        recording.labels(&PENDULUM, labelling, |label| assert!(label.z.is_finite())).unwrap();
    }
    let [path] = paths;
    path
}

fn csv(bytes: &[u8]) {
    let columns = [Column::required("theta", ""), Column::required("omega", "rad/s")];
    let source = Source::open(load("log.csv", bytes).as_ref());
    accepted(source.and_then(|source| {
        source.read_columns(&columns, |_| Ok(std::ops::ControlFlow::Continue(())))
    }));
}

fn csv_seeds() -> Vec<Vec<u8>> {
    let mut raw = String::from("t,theta [rad],omega,torque\n");
    for Sample { time, state, input, .. } in pendulum_samples() {
        raw +=
            &format!("{},{:.3},{:.2},{:.1}\n", data::seconds(time), state[0], state[1], input[0]);
    }
    let labelled =
        "Run 3\n\n# Z;Theta;omega;torque;note\n;rad;rad/s;N·m\n1.234,5;0,5;−2;1e-3;\"a\nb\"\r\n";
    let utf16 = format!("\u{feff}{labelled}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let paths =
        "t_ms,/a/joint_states/pivot/position,/a/joint_states/pivot/velocity,/command/data[0]";
    let exported = raw.replace("t,theta [rad],omega,torque", paths).into();
    let spaced = raw.replace(',', " ").replace(" [rad]", "").into();
    vec![spaced, exported, raw.into(), labelled.into(), utf16]
}

fn bag(bytes: &[u8]) {
    accepted(data::describe::describe_bag(&load("bag.mcap", bytes)));
}

fn bag_seeds() -> Vec<Vec<u8>> {
    let (samples, folder) = (&pendulum_samples()[..6], SCRATCH.path().join("seed"));
    data::write_bag(&PENDULUM, &folder, samples).unwrap();
    let found = data::bag::find_bags(&folder).unwrap().remove(0);
    let bag = data::bag::Bag::open(&found).unwrap();
    let raw: Vec<_> =
        (0..bag.topics.len()).filter(|&i| bag.topics[i].type_name != wire::SAMPLE).collect();
    let as_mcap = |compression| {
        let options =
            mcap::WriteOptions::new().compression(compression).calculate_chunk_crcs(false);
        let mut bytes = std::io::Cursor::new(Vec::new());
        let mut writer = options.create(&mut bytes).unwrap();
        let copy = |topic: usize, time: i64, cdr: &[u8]| {
            let schema = writer.add_schema(&bag.topics[topic].type_name, "ros2msg", &[]).unwrap();
            let channel_id = writer
                .add_channel(schema, &bag.topics[topic].name, "cdr", &Default::default())
                .unwrap();
            let time = time as u64;
            let header = mcap::records::MessageHeader {
                channel_id,
                sequence: 0,
                log_time: time,
                publish_time: time,
            };
            writer.write_to_known_channel(&header, cdr).map_err(crate::Error::failed)
        };
        bag.read(&raw, copy).unwrap();
        writer.finish().unwrap();
        drop(writer);
        bytes.into_inner()
    };
    let compressions = [None, Some(mcap::Compression::Zstd), Some(mcap::Compression::Lz4)];
    compressions.map(as_mcap).into_iter().chain([fs::read(&found.files[0]).unwrap()]).collect()
}

/// The first byte chooses the format. The mesh is that of a link, which is then covered.
fn mesh(bytes: &[u8]) {
    let Some((format, bytes)) = bytes.split_first() else { return };
    accepted(urdf::disabled_pairs(&String::from_utf8_lossy(bytes)).map_err(Into::into));
    let path = SCRATCH.path().join(["a.stl", "a.obj", "a.dae"][usize::from(format % 3)]);
    fs::write(&path, bytes).unwrap();
    let urdf = format!(
        "<robot name='a'><link name='a'/><joint name='j' type='continuous'><parent link='a'/>\
         <child link='b'/><limit effort='9'/></joint><link name='b'><inertial><mass value='1'/>\
         <inertia ixx='1' ixy='0' ixz='0' iyy='1' iyz='0' izz='1'/></inertial><collision>\
         <geometry><mesh filename='{}'/></geometry></collision></link></robot>",
        path.display()
    );
    let text = "version: 2\nname: a\nclf: {bandwidth: 9}\ncollision: {}";
    // libFuzzer's hook would abort on a panic of mesh-loader's, which is caught. Any other still does.
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| ()));
    let system = std::panic::catch_unwind(|| System::parse_with_urdf(text, "", &urdf));
    std::panic::set_hook(hook);
    accepted(system.unwrap());
}

fn mesh_seeds() -> Vec<Vec<u8>> {
    let stl = "\0solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex .1 0 0\nvertex 0 .1 0\n\
               endloop\nendfacet\nendsolid a\n";
    let corners = [0.0f32, 0.0, 0.0, 0.1, 0.0, 0.0, 0.0, 0.1, 0.0].map(f32::to_le_bytes);
    let binary = [&[0; 81][..], &[1, 0, 0, 0], &[0; 12], corners.as_flattened(), &[0; 2]].concat();
    let obj = "\x01v 0 0 0\nv .1 0 0\nv 0 .1 0\nv 0 0 .1\nvn 0 0 1\nf 1//1 2//1 3//1\nf 1 2 -1\n";
    let dae = format!("\x02{}", include_str!("../tests/fixtures/wedge.dae"));
    let srdf = "\0<robot><disable_collisions link1='a' link2='b'/></robot>";
    vec![stl.into(), binary, obj.into(), dae.into(), srdf.into()]
}
