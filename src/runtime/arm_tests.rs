//! The residual monitor on an arm.

use super::monitor::ResidualMonitor;
use crate::control::Controller;
use crate::sim::rollout;
use crate::system::System;
use crate::training::Data;

#[test]
fn the_alarm_is_quiet_until_the_payload_changes() {
    let mut system = System::load("config/arm6.yaml").unwrap();
    let mut controller = Controller::new(&system);
    let dither = system.arm.clone().unwrap().dither;
    controller.set_dither_per_input(&dither, &dither).unwrap();
    let start: Vec<_> = (0..12).map(|i| if i < 6 { -0.6 } else { 0.0 }).collect();
    let log = rollout(&system, &mut controller, &start, 3.0, 0);
    let times: Vec<_> = (0..log.steps.len()).map(|step| step as f64 * log.period).collect();
    let commands: Vec<_> = log.steps.iter().flat_map(|step| step.command.clone()).collect();
    let mut data = Data::new(&system);
    data.add_log(&times, &log.measured[..times.len()].concat(), &commands).unwrap();
    let model = data.train(None).unwrap();

    controller.set_model(&model).unwrap();
    for (payload, alarms) in [(2.0, false), (1.0, true)] {
        system.simulation.plant = system.plant_with(&[("payload".into(), payload)]).unwrap();
        let mut monitor = ResidualMonitor::new(&system, &model);
        let samples = rollout(&system, &mut controller, &start, 3.0, 1).samples(&system);
        assert_eq!(samples.iter().any(|sample| monitor.take(sample)), alarms, "{payload} kg");
    }
}
