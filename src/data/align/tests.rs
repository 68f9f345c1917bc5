//! The signals here are known functions of time, so each aligned value has one right answer.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::data::{nanoseconds, seconds};
use crate::robot::wrap;
use crate::system::System;

const MS: i64 = 1_000_000;
const WALL: i64 = 1_700_000_000_000_000_000;
const TORQUE: Quantity = Quantity::Input(0);

#[derive(Default)]
struct Aligned {
    states: Vec<(i64, Vec<f64>)>,
    commands: Vec<(i64, f64)>,
    /// The first and the last time of each stretch, in milliseconds.
    stretches: Vec<(i64, i64)>,
    account: Account,
}

fn align(fill: impl FnOnce(&mut Log)) -> Aligned {
    let system = System::example("pendulum").unwrap();
    let mut log = Log::new(&system.robot, 50 * MS);
    fill(&mut log);
    let mut out = Aligned::default();
    let mut open: Option<(i64, i64)> = None;
    let mut sink = |event: Event| {
        let time = match event {
            Event::State(time, state) => {
                out.states.push((time, state.to_vec()));
                time
            }
            Event::Command(time, input) => {
                out.commands.push((time, input[0]));
                time
            }
            _ => return out.stretches.extend(open.take().map(|(a, b)| (a / MS, b / MS))),
        };
        let (_, last) = open.get_or_insert((time, time));
        assert!(time >= std::mem::replace(last, time), "events must be in time order");
    };
    out.account = log.align(&mut sink).unwrap();
    out
}

fn state(log: &mut Log, received: i64, stamp: Option<i64>, value: f64) {
    (0..2).for_each(|index| log.push(Quantity::State(index), received, stamp, value).unwrap());
}

/// 100 Hz for 3 s, with what `each` makes of the step's stamp and value, or without the step.
fn steady(each: impl Fn(i64) -> Option<(i64, f64)>) -> Aligned {
    align(|log| {
        for step in 0..=300 {
            if let Some((stamp, value)) = each(step) {
                state(log, WALL + step * 10 * MS, Some(stamp), value);
            }
            log.push(TORQUE, WALL + step * 10 * MS, None, step as f64).unwrap();
        }
    })
}

fn ramp(step: i64) -> Option<(i64, f64)> {
    Some((step * 10 * MS, step as f64 * 0.001))
}

#[test]
fn commands_land_on_simulation_time_at_any_speed_despite_jitter() {
    let speeds: [fn(f64) -> f64; 4] = [
        |t| t,
        |t| 2.5 * t,
        |t| 2.0 * t + 0.8 * (0.7 * t).sin(),
        |t| if t < 10.005 { t } else { 3.0 * t - 15.0 },
    ];
    for wall in speeds {
        let mut random = Pcg64::seed_from_u64(3);
        let out = align(|log| {
            for step in 0..3000 {
                let time = f64::from(step) * 0.01;
                let late = random.random_range(-0.002..0.002);
                state(log, WALL + nanoseconds(wall(time) + late), Some(nanoseconds(time)), time);
                log.push(TORQUE, WALL + nanoseconds(wall(time + 0.003)), None, time + 0.003)
                    .unwrap();
            }
        });
        // Each command's value is the simulation time at which it was sent. The jitter's own
        // standard deviation is 1.2 ms.
        let errors = out.commands.iter().map(|&(time, sent)| (seconds(time) - sent).powi(2));
        let rms = (errors.sum::<f64>() / out.commands.len() as f64).sqrt();
        assert!(rms < 0.0004 && out.account.used >= 2995, "{rms} {:?}", out.account);
    }
}

#[test]
fn a_simulator_clock_serves_states_without_stamps() {
    let out = align(|log| {
        for step in 0..100 {
            log.push(Quantity::Clock, WALL + step * 20 * MS, Some(step * 10 * MS), 0.0).unwrap();
            log.push(TORQUE, WALL + step * 20 * MS, None, 1.0).unwrap();
            state(log, WALL + (step * 20 + 4) * MS, None, step as f64);
        }
    });
    assert_eq!(out.stretches, [(2, 982)]);
}

#[test]
fn a_fast_topic_is_interpolated_at_the_slow_one_even_across_the_wrap() {
    for foreign_clock in [0, 500_000 * MS] {
        let out = align(|log| {
            for time in (0..2000).map(|step| step * 7 * MS) {
                log.push(Quantity::State(0), WALL + time, Some(time), wrap(9.0 * seconds(time)))
                    .unwrap();
                log.push(TORQUE, WALL + time, None, 1.0).unwrap();
            }
            for time in (0..400).map(|step| (step * 33 + 1) * MS) {
                log.push(
                    Quantity::State(1),
                    WALL + time,
                    Some(time + foreign_clock),
                    seconds(time),
                )
                .unwrap();
            }
        });
        assert_eq!(
            (out.states.len(), out.account.warnings.len()),
            (400, usize::from(foreign_clock > 0))
        );
        for (time, state) in out.states {
            assert!(wrap(state[0] - 9.0 * seconds(time)).abs() < 1e-7);
            assert!((state[1] - seconds(time)).abs() < 1e-8);
        }
    }
}

#[test]
fn nothing_spans_a_gap_a_reset_a_jump_or_a_bad_value() {
    let after = |step: i64, time: i64, value: f64| {
        ramp(step).map(|(t, v)| if step > 100 { (t + time * MS, v + value) } else { (t, v) })
    };
    let spoiled = |step, value| ramp(step).map(|(t, v)| (t, if step == 101 { value } else { v }));
    for (out, second, why, count) in [
        (steady(|s| ramp(s).filter(|_| !(101..120).contains(&s))), (1200, 3000), reason::GAP, 1),
        (steady(|s| after(s, -1010, 0.0)), (0, 1990), reason::CLOCK, 1),
        (steady(|s| after(s, 5000, 0.0)), (6010, 8000), reason::CLOCK, 1),
        (steady(|s| after(s, 0, -0.1)), (1010, 3000), reason::LEAP, 1),
        (steady(|s| spoiled(s, 1.0)), (1020, 3000), reason::LEAP, 2),
        (steady(|s| spoiled(s, f64::NAN)), (1020, 3000), reason::NOT_FINITE, 2),
    ] {
        assert_eq!(out.stretches, [(0, 1000), second], "{why}");
        assert_eq!(out.account.dropped, [(why, count)].into());
    }
}

#[test]
fn one_lost_or_repeated_message_and_an_encoder_tick_cut_nothing() {
    let tick = |step: i64| {
        (step * 10 * MS, if step < 200 { f64::from(step > 100) } else { step as f64 - 199.0 })
    };
    assert_eq!(steady(|step| ramp(step).filter(|_| step != 7)).stretches, [(0, 3000)]);
    assert_eq!(steady(|step| ramp(if step == 7 { 6 } else { step })).stretches, [(0, 3000)]);
    assert_eq!(steady(|step| Some(tick(step)).map(|(t, v)| (t, v * 0.001))).stretches, [(0, 3000)]);
}

#[test]
fn the_recorder_clock_going_back_does_not_mix_the_two_passes() {
    let out = align(|log| {
        for (pass, step) in
            [1.0, 2.0].into_iter().flat_map(|pass| (0..100).map(move |step| (pass, step)))
        {
            state(log, step * 10 * MS, None, pass);
            log.push(TORQUE, step * 10 * MS, None, pass).unwrap();
        }
    });
    assert_eq!((out.stretches, out.commands), (vec![(0, 990); 2], vec![(0, 1.0), (0, 2.0)]));
}

#[test]
fn a_slow_command_holds_but_not_through_a_silence_or_a_fault() {
    let out = align(|log| {
        for step in 0..=600 {
            let time = step * 10 * MS;
            state(log, WALL + time, Some(time), 0.0);
            if step % 10 == 0 && step >= 10 && !(201..300).contains(&step) {
                log.push(TORQUE, WALL + time, None, step as f64).unwrap();
            }
            let health = if (400..450).contains(&step) { f64::NAN } else { 0.0 };
            log.push(Quantity::Health, WALL + time + MS, None, health).unwrap();
        }
    });
    assert_eq!(out.stretches, [(100, 2150), (3000, 3990), (4510, 6000)]);
    assert_eq!(out.account.dropped, [(reason::NO_COMMAND, 95), (reason::FAULT, 52)].into());
}

#[test]
fn any_times_give_ordered_finite_events_and_a_full_account() {
    let mut random = Pcg64::seed_from_u64(4);
    for _ in 0..300 {
        let mut states = 0;
        let out = align(|log| {
            let mut clocks = [WALL, 0];
            for _ in 0..400 {
                for clock in &mut clocks {
                    *clock = match random.random_range(0..100) {
                        0 => [i64::MIN, i64::MAX, 0, WALL][random.random_range(0..4)],
                        _ => clock.saturating_add(random.random_range(-MS / 10..10 * MS)),
                    };
                }
                let value = if random.random_bool(0.01) { f64::INFINITY } else { random.random() };
                let of =
                    [Quantity::State(0), Quantity::State(1), TORQUE][random.random_range(0..3)];
                log.push(of, clocks[0], Some(clocks[1]), value).unwrap();
            }
            states = log.count(Quantity::State(0)).min(log.count(Quantity::State(1)));
        });
        assert!(out.states.iter().all(|(_, state)| state.iter().all(|value| value.is_finite())));
        assert_eq!(out.account.used + out.account.dropped.values().sum::<u64>(), states - 1);
    }
}
