use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use super::buffer::SampleBuffer;
use super::store::{BagFolder, ModelFolder, Sources, Stretch};
use super::*;
use crate::data::{Sample, nanoseconds};
use crate::runtime::{Log, Measurement, Snapshot};
use crate::sim::{SimulatedRobot, rollout, steered_rollout};
use crate::training::Data;

/// The pendulum's, with twice the nominal mass.
const MODEL: &[u8] = include_bytes!("../../tests/fixtures/v1/model");

fn pendulum() -> System {
    System::example("pendulum").unwrap()
}

fn samples(system: &System, seconds: f64) -> Vec<Sample> {
    let mut controller = Controller::new(system);
    controller.set_model(&Model::from_bytes(MODEL).unwrap()).unwrap();
    controller.set_dither(0.0, 5.0).unwrap();
    rollout(system, &mut controller, &[0.3, 0.0], seconds, 0).samples(system)
}

/// The node without its threads and its messages.
struct Host {
    controller: Arc<Mutex<Controller>>,
    shared: Shared,
    history: ModelHistory,
    recorder: Recorder,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl Engine for Arc<Mutex<Controller>> {
    fn swap(&mut self, model: Option<PreparedModel>) -> Result<()> {
        self.lock().unwrap().swap(model)
    }
}

impl Host {
    fn new(system: &System, folder: Option<&Path>) -> Self {
        let controller = Controller::new(system);
        let supervisor = Supervisor::new(&controller).unwrap();
        let (controller, warnings) =
            (Arc::new(Mutex::new(controller)), Arc::<Mutex<Vec<_>>>::default());
        let heard = warnings.clone();
        let log =
            Log::new(move |warns, text| heard.lock().unwrap().extend(warns.then(|| text.into())));
        let shared = Shared::new(supervisor, controller.clone(), 100, log.clone());
        let folder = folder.map(|folder| ModelFolder(folder.into()));
        let history = ModelHistory::restore(shared.clone(), folder, (5.0, false), log);
        Self { controller, shared, history, recorder: Recorder::default(), warnings }
    }

    fn controller(&self) -> MutexGuard<'_, Controller> {
        self.controller.lock().unwrap()
    }

    fn standing(&self) -> Standing {
        self.shared.lock().standing.clone()
    }

    /// Returns the command.
    fn step(&mut self, now: f64, state: &[f64]) -> Vec<f64> {
        let (time, mut whole) = (nanoseconds(now), [0.0; MAX_STATES]);
        whole[..state.len()].copy_from_slice(state);
        let measurement = Some(Measurement { state: whole, time, arrived: time, stretch: 0 });
        let snapshot = Snapshot { state: whole, oldest: Some(time), measurement, acted: None };
        let mut controller = self.controller.lock().unwrap();
        let command = controller.step(now, state).command.clone();
        let timing = Timing { sent: time, ..Timing::default() };
        let record = self.recorder.record(&mut controller, &snapshot, timing);
        drop(controller);
        self.shared.lock().take(&record, false);
        command
    }
}

fn start(folder: &Path) -> Host {
    Host::new(&pendulum(), Some(folder))
}

#[test]
fn a_model_outlives_a_restart_and_a_bad_file_but_not_a_rollback() {
    let folder = tempfile::tempdir().unwrap();
    let id = Model::from_bytes(MODEL).unwrap().id().to_owned();
    let mut host = start(folder.path());
    assert!(host.history.overrule().is_err());
    host.history.install(MODEL.into()).unwrap();
    assert!(host.history.install(MODEL[..100].into()).is_err());
    assert!(host.history.install(MODEL.into()).unwrap().contains("already"));
    assert!(host.standing().is_on_trial && host.controller().model_id() == Some(&id));

    std::fs::write(folder.path().join("000009_cut.model"), &MODEL[..100]).unwrap();
    let mut host = start(folder.path());
    assert_eq!(host.warnings.lock().unwrap().len(), 1);
    assert!(!host.standing().is_on_trial && host.controller().model_id() == Some(&id));
    assert!(host.history.overrule().unwrap().starts_with("rolled back to the nominal controller"));
    assert_eq!(host.controller().model_id(), None);
    assert!(start(folder.path()).history.running().is_none());
}

/// Whether the labels of a dithered run on `plant` ever leave the model's bounds.
fn is_surprised(system: &System, model: &Model, plant: (&str, f64), start: &[f64]) -> bool {
    let mut system = system.clone();
    system.simulation.plant = system.plant_with(&[(plant.0.into(), plant.1)]).unwrap();
    let mut controller = Controller::new(&system);
    let mut supervisor = Supervisor::new(&controller).unwrap();
    supervisor.set_model(&mut controller, Some(model)).unwrap();
    let dither = system.arm.as_ref().map_or(vec![5.0], |arm| arm.dither.clone());
    controller.set_dither_per_input(&dither, &dither).unwrap();
    let mut was = false;
    steered_rollout(&system, &mut controller, start, 4.0, 1, &mut |_, controller| {
        supervisor.observe(controller);
        was |= supervisor.alarm().is_some_and(|words| words.contains("bounds"));
    });
    was
}

#[test]
fn the_alarm_tells_the_learned_plant_from_a_changed_one() {
    let model = Model::from_bytes(MODEL).unwrap();
    let found = [2.0, 1.0].map(|mass| is_surprised(&pendulum(), &model, ("m", mass), &[0.3, 0.0]));
    assert_eq!(found, [false, true]);

    let system = System::load("config/arm6.yaml").unwrap();
    let mut controller = Controller::new(&system);
    controller.set_dither_per_input(&system.arm.as_ref().unwrap().dither, &[0.0]).unwrap();
    let start: Vec<_> = (0..12).map(|i| if i < 6 { -0.6 } else { 0.0 }).collect();
    let log = rollout(&system, &mut controller, &start, 3.0, 0);
    let times: Vec<_> = (0..log.steps.len()).map(|step| step as f64 * log.period).collect();
    let commands: Vec<_> = log.steps.iter().flat_map(|step| step.command.clone()).collect();
    let mut data = Data::new(&system);
    data.add_log(&times, &log.measured[..times.len()].concat(), &commands).unwrap();
    let model = data.train(None).unwrap();
    let found = [2.0, 1.0].map(|kg| is_surprised(&system, &model, ("payload", kg), &start));
    assert_eq!(found, [false, true]);
}

#[test]
fn an_engine_on_another_thread_adapts_as_one_inline_does() {
    let text = std::fs::read_to_string("config/pendulum_goals.yaml").unwrap();
    let system = System::parse(&(text + "learning: {adapt: true}"), "pendulum").unwrap();
    let (mut host, mut inline) = (Host::new(&system, None), Controller::new(&system));
    let mut supervisor = Supervisor::new(&inline).unwrap();
    let mut robot = SimulatedRobot::new(&system, &[0.5, 0.0], 0);
    for time in (0..300).map(|step| f64::from(step) * system.period()) {
        let state = robot.measure().to_vec();
        let command = inline.step(time, &state).command.clone();
        supervisor.observe(&mut inline);
        assert!((host.step(time, &state)[0] - command[0]).abs() < 1e-9, "at {time} s");
        robot.command(&command);
        robot.advance(system.period());
    }
    assert!(supervisor.adaptation().unwrap() > 0.1);
}

#[test]
fn only_the_samples_that_no_trainer_has_outlive_a_restart() {
    let (system, root) = (pendulum(), tempfile::tempdir().unwrap());
    let folder = BagFolder(root.path().into());
    let samples = samples(&system, 0.1);
    let mut buffer = SampleBuffer::new(100);
    samples.iter().for_each(|sample| buffer.push(sample.clone()));
    let run = buffer.runs()[0];
    buffer.acknowledge(run, 4);
    assert_eq!(buffer.save(&system.robot, None, &folder).unwrap().unwrap().1, 6);

    assert_eq!(SampleBuffer::new(100).restore("x;u", &folder).unwrap().len(), 1);
    let mut buffer = SampleBuffer::new(100);
    assert!(buffer.restore(&system.robot.layout(), &folder).unwrap().is_empty());
    let page = buffer.page(run, 0, 100);
    assert_eq!((page.first, page.end, &page.samples[..]), (4, 10, &samples[4..]));
    buffer.acknowledge(run, 10);
    assert_eq!(buffer.save(&system.robot, None, &folder).unwrap(), None);
    assert!(folder.list().unwrap().is_empty());
}

#[test]
fn a_horizon_leaves_the_last_seconds_across_bags() {
    let (system, root) = (pendulum(), tempfile::tempdir().unwrap());
    let sources = Sources {
        bags: BagFolder(root.path().join("bags")),
        read_folders: Vec::new(),
        horizon_file: root.path().join("horizon.json"),
    };
    assert!(sources.all(&system).unwrap_err().to_string().contains("no samples yet"));
    for (first, samples) in (0..).step_by(10).zip(samples(&system, 0.3).chunks(10)) {
        let stretch = Stretch { run: 7, first, samples: samples.into() };
        sources.bags.add(&system.robot, None, &stretch).unwrap();
    }
    sources.set_horizon(sources.last(&system.robot.layout(), 0.145).unwrap()).unwrap();
    let recording = sources.since(&system, sources.horizon().unwrap().unwrap()).unwrap();
    let mut times = Vec::new();
    let keep = |event: crate::data::Event| {
        if let crate::data::Event::Command(time, _) = event {
            times.push(time / 10_000_000);
        }
    };
    recording.replay(keep).unwrap();
    assert_eq!(times, (15..30).collect::<Vec<_>>());
}

#[test]
fn an_upload_takes_each_byte_once_and_leaves_no_gap() {
    let mut upload = Upload::default();
    for (offset, part, received) in [(0, "ab", 2), (0, "ab", 2), (3, "de", 2), (1, "bcde", 5)] {
        assert_eq!(upload.append(5, offset, part.as_bytes()).unwrap(), received);
    }
    assert!(upload.append(5, 4, b"ef").is_err() && upload.append(u64::MAX, 5, b"f").is_err());
    assert_eq!(upload.take(), b"abcde");
}

#[test]
fn a_pause_outlives_a_restart_and_a_new_model_ends_it_and_the_word_of_a_dropped_one() {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("models");
    let mut host = start(&folder);
    assert!(host.history.overrule().is_err() && !host.standing().is_paused);
    host.history.install(MODEL.into()).unwrap();
    assert!(host.history.overrule().unwrap().contains("paused") && host.standing().is_paused);

    std::fs::write(folder.join("000009_cut.model"), &MODEL[..100]).unwrap();
    let mut host = start(&folder);
    let Standing { is_paused, dropped, .. } = host.standing();
    assert!(is_paused && dropped.unwrap().contains("000009_cut.model"));
    host.history.install(MODEL.into()).unwrap();
    for host in [host, start(&folder)] {
        assert!(!host.standing().is_paused && host.standing().dropped.is_none());
    }
}

#[test]
fn a_trial_counts_only_control_without_an_alarm_and_no_model_has_no_alarm() {
    let hold = |host: &mut Host, steps: std::ops::Range<i32>, theta: f64| {
        steps.for_each(|step| drop(host.step(0.01 * f64::from(step), &[theta, 0.0])));
        let Standing { alarm, is_on_trial, .. } = host.standing();
        (alarm, is_on_trial)
    };
    let mut system = pendulum();
    system.controller.stop_force = None;
    let mut host = Host::new(&system, None);
    assert_eq!(hold(&mut host, 0..1000, 0.5), (false, false));
    assert!(host.standing().outcome.unwrap().contains("stalls"));

    host.history.install(MODEL.into()).unwrap();
    assert_eq!(hold(&mut host, 1000..2000, 0.5), (true, true));
    assert_eq!(hold(&mut host, 5000..5150, 0.0), (false, true));
    assert!(host.history.judge().is_none());
    assert_eq!(hold(&mut host, 5150..5600, 0.0), (false, false));
    assert_eq!(hold(&mut host, 5600..6600, 0.5), (true, false));
    assert!(host.history.judge().is_none());

    // Only a model on trial is taken back, and that pauses nothing.
    let mut host = Host::new(&system, None);
    host.history.install(MODEL.into()).unwrap();
    hold(&mut host, 0..1000, 0.5);
    assert!(host.history.judge().unwrap().is_ok() && host.controller().model_id().is_none());
    assert!(!host.standing().is_paused);
}

#[test]
fn a_folder_has_one_claim_at_a_time_under_any_name() {
    let root = tempfile::tempdir().unwrap();
    let (folder, link) = (root.path().join("a/robot"), root.path().join("link"));
    let first = store::Claim::new(&folder).unwrap();
    assert!(store::Claim::new(&folder).is_err() && !folder.exists());
    assert!(store::Claim::new(&root.path().join("a/other")).is_ok());
    std::fs::create_dir(&folder).unwrap();
    std::os::unix::fs::symlink(&folder, &link).unwrap();
    assert!(store::Claim::new(&link).is_err());
    drop(first);
    assert!(store::Claim::new(&link).is_ok());
}

#[test]
fn the_cap_spares_the_bag_with_dither_unless_it_lies_before_the_horizon() {
    let system = pendulum();
    let dithered = samples(&system, 1.0);
    let still = vec![dithered[0].clone(); dithered.len()];
    for (has_horizon, left) in [(false, [1, 4]), (true, [3, 4])] {
        let root = tempfile::tempdir().unwrap();
        let sources = Sources {
            bags: BagFolder(root.path().join("bags")),
            read_folders: Vec::new(),
            horizon_file: root.path().join("horizon.json"),
        };
        for (first, samples) in (0..).step_by(100).zip([&dithered, &still, &still, &still]) {
            let stretch = Stretch { run: 7, first, samples: samples.clone() };
            sources.bags.add(&system.robot, None, &stretch).unwrap();
        }
        if has_horizon {
            sources.set_horizon(sources.at(7, 150).unwrap()).unwrap();
        }
        let files = std::fs::read_dir(&sources.bags.list().unwrap()[0].path).unwrap();
        let size: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
        assert_eq!(sources.trim(&system.robot, 5 * size / 2).unwrap(), 2);
        let numbers: Vec<_> = sources.bags.list().unwrap().iter().map(|bag| bag.number).collect();
        assert_eq!(numbers, left);
    }
}
