use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use super::store::{BagFolder, ModelFolder, Sources, Stretch};
use super::*;
use crate::control::{Controller, PreparedModel};
use crate::data::Sample;
use crate::error::Result;
use crate::model::Model;
use crate::sim::rollout;
use crate::system::System;

/// The pendulum's, with twice the nominal mass.
const MODEL: &[u8] = include_bytes!("../../tests/fixtures/v1/model");

fn pendulum() -> Arc<System> {
    Arc::new(System::example("pendulum").unwrap())
}

fn samples(system: &System, seconds: f64) -> Vec<Sample> {
    let mut controller = Controller::new(system);
    controller.set_model(&Model::from_bytes(MODEL).unwrap()).unwrap();
    controller.set_dither(0.0, 5.0).unwrap();
    rollout(system, &mut controller, &[0.3, 0.0], seconds, 0).samples(system)
}

#[derive(Clone)]
struct Host(Arc<Mutex<Controller>>);

impl Host {
    fn controller(&self) -> MutexGuard<'_, Controller> {
        self.0.lock().unwrap()
    }
}

impl ModelHost for Host {
    fn prepare(&self, model: &Model) -> Result<PreparedModel> {
        PreparedModel::new(&pendulum(), model)
    }

    fn run(&mut self, mut handover: Handover) -> Result<()> {
        assert_eq!(handover.model.is_some(), handover.prepared.is_some());
        self.controller().swap_model(&mut handover.prepared)
    }
}

fn start(folder: &Path) -> (ModelHistory<Host>, Host, usize) {
    let host = Host(Arc::new(Mutex::new(Controller::new(&pendulum()))));
    let mut history = ModelHistory::new(pendulum(), host.clone(), Some(ModelFolder(folder.into())));
    let skipped = history.restore().unwrap().len();
    (history, host, skipped)
}

#[test]
fn a_model_outlives_a_restart_and_a_bad_file_but_not_a_rollback() {
    let folder = tempfile::tempdir().unwrap();
    let id = Model::from_bytes(MODEL).unwrap().id().to_owned();
    let (mut history, host, _) = start(folder.path());
    assert!(history.roll_back().is_err());
    history.install(MODEL.into()).unwrap();
    assert!(history.install(MODEL[..100].into()).is_err());
    assert!(history.install(MODEL.into()).unwrap().contains("already"));
    assert!(history.on_trial() && host.controller().model_id() == Some(&id));

    std::fs::write(folder.path().join("000009_cut.model"), &MODEL[..100]).unwrap();
    let (mut history, host, skipped) = start(folder.path());
    assert!(skipped == 1 && !history.on_trial() && host.controller().model_id() == Some(&id));
    assert_eq!(history.roll_back().unwrap(), "rolled back to the nominal controller");
    assert_eq!(host.controller().model_id(), None);
    assert!(start(folder.path()).0.running().is_none());
}

#[test]
fn the_monitor_tells_the_learned_plant_from_a_changed_one() {
    let model = Model::from_bytes(MODEL).unwrap();
    for (mass, changed) in [(2.0, false), (1.0, true)] {
        let mut system = System::example("pendulum").unwrap();
        system.simulation.plant = system.plant_with(&[("m".into(), mass)]).unwrap();
        let mut monitor = ResidualMonitor::new(&system, &model);
        assert_eq!(samples(&system, 5.0).iter().any(|sample| monitor.take(sample)), changed);
    }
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
    let (mut history, ..) = start(&folder);
    assert!(history.overrule().is_err() && !history.is_paused());
    history.install(MODEL.into()).unwrap();
    assert!(history.roll_back().is_ok() && !history.is_paused());
    history.install(MODEL.into()).unwrap();
    assert!(history.overrule().unwrap().contains("paused") && history.is_paused());

    std::fs::write(folder.join("000009_cut.model"), &MODEL[..100]).unwrap();
    let (mut history, ..) = start(&folder);
    assert!(history.is_paused() && history.dropped().unwrap().contains("000009_cut.model"));
    history.install(MODEL.into()).unwrap();
    for history in [history, start(&folder).0] {
        assert!(!history.is_paused() && history.dropped().is_none());
    }
}

#[test]
fn a_trial_counts_only_control_without_an_alarm_and_no_model_has_no_alarm() {
    let (system, model) = (pendulum(), Model::from_bytes(MODEL).unwrap());
    let hold = |watch: &mut Watch, steps: std::ops::Range<i64>, v: f64| {
        for time in steps.map(|step| step * 10_000_000) {
            let (state, command) = (&[0.0; 2], &[0.0]);
            let (reference, dither) = (state, command);
            watch.step(&Observed { time, v, state, reference, command, dither, decay_rate: 5.0 });
        }
    };
    let mut watch = Watch::new(&system, Some(ResidualMonitor::new(&system, &model)), 5.0);
    hold(&mut watch, 0..1000, 50.0);
    assert!(watch.alarm() && watch.is_on_trial());
    hold(&mut watch, 5000..5100, 0.0);
    assert!(!watch.alarm() && watch.is_on_trial());
    hold(&mut watch, 5100..5400, 0.0);
    assert!(!watch.is_on_trial());

    let mut watch = Watch::new(&system, None, 0.0);
    hold(&mut watch, 0..1000, 50.0);
    assert!(!watch.alarm() && watch.symptoms().describe(&system.robot).unwrap().contains("stalls"));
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
