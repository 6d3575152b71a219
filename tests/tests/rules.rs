//! The ten rules that keep a motor safe, each on the virtual clock.

use dpgate_core::event::{Cause, Event};
use dpgate_core::modbus::Operation;
use dpgate_core::plugin::{Link, MasterLoss};
use dpgate_sim::rig::{Fault, Rig, Traffic};
use dpgate_tests::{STATION, delta_parameters, member, rig};
use std::time::Duration;

const STOP: (u16, u16) = (0x2000, 0x0001);
const RUN: (u16, u16) = (0x2000, 0x0012);
const RESET: (u16, u16) = (0x2002, 0x0002);

const PPO3: &[u8] = &[0x00, 0xF1];
const HOLD: (usize, u16) = (11, 0);
const ALARM_ONLY: (usize, u16) = (12, 1);
/// Maps PZD3 to the reset register, on the four-word module.
const WITH_RESET: [(usize, u16); 2] = [(2, 0x2002), (9, 3)];

/// A VFD-B that runs at 30 Hz, with the traffic and events so far taken.
fn running(changes: &[(usize, u16)]) -> Rig {
    start(rig("delta-vfd-b"), changes)
}

fn start(mut rig: Rig, changes: &[(usize, u16)]) -> Rig {
    rig.connect_with(STATION, &delta_parameters(changes), PPO3);
    rig.set_outputs(STATION, &[0x0012, 3000]);
    rig.run(4000);
    assert_eq!(rig.drive(STATION).motor().hz, 30.0);
    rig.take_traffic();
    rig.take_events();
    rig
}

/// VFD-Bs that all run, at addresses and units from 3 upward.
fn cabinet(count: u8) -> Rig {
    let mut rig = Rig::new((3..3 + count).map(|address| member("delta-vfd-b", address, address)));
    for address in 3..3 + count {
        rig.connect_with(address, &delta_parameters(&[ALARM_ONLY]), PPO3);
        rig.set_outputs(address, &[0x0012, 3000]);
    }
    rig.run(5000);
    rig.take_traffic();
    rig
}

fn commanded(rig: &mut Rig) -> bool {
    rig.drive(STATION).motor().commanded_to_run
}

fn count(writes: &[(u16, u16)], write: (u16, u16)) -> usize {
    writes.iter().filter(|&&other| other == write).count()
}

/// The requests that began after now; one may have been under way.
fn traffic_within(rig: &mut Rig, millis: u64) -> Vec<Traffic> {
    let from = rig.now();
    rig.run(millis);
    rig.take_traffic().into_iter().filter(|traffic| traffic.at >= from).collect()
}

fn writes_within(rig: &mut Rig, millis: u64) -> Vec<(u16, u16)> {
    traffic_within(rig, millis).iter().filter_map(Traffic::write).collect()
}

/// The share of the time that went to requests of some kind.
fn share(traffic: &[Traffic], which: impl Fn(&Traffic) -> bool) -> f64 {
    let spent: Duration =
        traffic.windows(2).filter(|pair| which(&pair[0])).map(|pair| pair[1].at - pair[0].at).sum();
    spent.as_secs_f64() / (traffic[traffic.len() - 1].at - traffic[0].at).as_secs_f64()
}

#[test]
fn rule_1_a_stop_is_the_profiles_writes_never_zeros() {
    for (profile, run, words, stop) in [
        ("delta-vfd-b", 0x12, 6, STOP),
        ("shihlin-pd301", 2, 6, (0x1001, 0)),
        ("imo-hd1", 1, 16, (0x2000, 5)),
    ] {
        let mut rig = rig(profile);
        rig.connect(STATION);
        let mut outputs = vec![0; words];
        outputs[4..6].copy_from_slice(&[run, 3000]);
        rig.set_outputs(STATION, &outputs);
        rig.run(1000);
        assert!(commanded(&mut rig), "{profile}");

        rig.global_control(0x02);
        rig.set_outputs(STATION, &vec![0; words]);
        assert_eq!(writes_within(&mut rig, 2000), [stop], "{profile}");
        assert!(!commanded(&mut rig), "{profile}");
    }
}

type Loss = (Cause, fn(&mut Rig));

const LOSSES: [Loss; 7] = [
    (Cause::Watchdog, |rig| rig.vanish(STATION)),
    (Cause::Released, |rig| _ = rig.request(STATION, Some(61), &[0x40, 1, 1, 0, 0x08, 0xDB, 0])),
    (Cause::Refused, |rig| _ = rig.request(STATION, Some(61), &[0x80, 1, 1, 0, 0x12, 0x34, 0])),
    (Cause::Refused, |rig| _ = rig.request(STATION, Some(62), &[0xF7])),
    (Cause::Refused, |rig| _ = rig.exchange(STATION, &[0x0012])),
    (Cause::PortLost, |rig| rig.disconnect(Cause::PortLost)),
    (Cause::Exit, Rig::exit),
];

#[test]
fn rule_2_every_kind_of_lost_master_stops_the_drive_once() {
    for (cause, lose) in LOSSES {
        let mut rig = running(&[]);
        lose(&mut rig);
        rig.run(400);
        assert!(!commanded(&mut rig), "{cause:?}");
        rig.run(5000);
        let writes = rig.take_writes();
        assert_eq!((count(&writes, STOP), writes.last()), (1, Some(&STOP)), "{cause:?}");
        let told: Vec<_> =
            rig.take_events().into_iter().filter(|(_, event)| !matches!(event, Event::Refused(..))).collect();
        assert_eq!(told, [(STATION, Event::Stopping(cause)), (STATION, Event::Stopped)]);
    }
}

#[test]
fn rule_2_a_master_without_a_watchdog_gets_three_seconds() {
    let mut rig = rig("delta-vfd-b");
    rig.set_watchdog(None);
    let mut rig = start(rig, &[]);
    rig.vanish(STATION);
    rig.run(2950);
    assert!(commanded(&mut rig));
    rig.run(150);
    assert!(!commanded(&mut rig));

    rig.set_outputs(STATION, &[0x0012, 3000]);
    rig.run(200);
    assert!(commanded(&mut rig), "the slave stayed in data exchange");
}

#[test]
fn rule_2_a_master_that_only_reads_diagnosis_is_lost() {
    let mut rig = running(&[]);
    rig.vanish(STATION);
    for _ in 0..32 {
        rig.diagnosis(STATION);
        rig.run(100);
    }
    assert!(!commanded(&mut rig));
}

#[test]
fn rule_2_static_diagnosis_counts_as_a_lost_master() {
    let mut rig = running(&[]);
    rig.drive(STATION).set_connected(false);
    rig.run(1500);
    assert_eq!(rig.known_diagnosis(STATION)[1] & 0x02, 0x02);
    rig.drive(STATION).set_connected(true);
    let answered: Vec<_> = traffic_within(&mut rig, 450).iter().filter_map(Traffic::write).collect();
    assert_eq!(answered, [STOP, (0x2001, 3000), RUN], "stopped, until the master's outputs flow again");
}

#[test]
fn rule_2_only_an_explicit_hold_prevents_the_stop() {
    for (cause, lose) in LOSSES {
        let mut rig = running(&[HOLD]);
        lose(&mut rig);
        rig.run(5000);
        assert!(commanded(&mut rig), "{cause:?}");
        assert!(rig.take_events().contains(&(STATION, Event::Holding(cause))));
    }
    let mut holding = member("delta-vfd-b", STATION, 1);
    holding.settings.on_master_loss = MasterLoss::Hold;
    let mut rig = start(Rig::new([holding]), &[]);
    rig.vanish(STATION);
    rig.run(400);
    assert!(!commanded(&mut rig), "Delta's parameters override the config");
}

#[test]
fn rule_2_a_stopped_plc_stops_the_drive_despite_hold() {
    let stops: [fn(&mut Rig); 2] = [|rig| rig.global_control(0x02), |rig| rig.set_outputs(STATION, &[])];
    for stop in stops {
        let mut rig = running(&[HOLD]);
        stop(&mut rig);
        assert_eq!(writes_within(&mut rig, 2000), [STOP]);
    }
}

#[test]
fn rule_2_other_parameters_in_data_exchange_stop_the_drive_and_the_same_do_not() {
    // With din_len = 0 the PLC's own stop no longer reaches the drive.
    for (changes, runs) in [(&[][..], true), (&[(9, 0)], false)] {
        let mut rig = running(&[]);
        rig.connect_with(STATION, &delta_parameters(changes), PPO3);
        rig.set_outputs(STATION, &[0, 3000]);
        rig.run(1000);
        assert_eq!(commanded(&mut rig), runs);
    }
}

#[test]
fn rule_3_an_unclaimed_station_stops_its_drive_after_three_seconds() {
    let mut rig = rig("delta-vfd-b");
    assert!(rig.drive(STATION).set_register(RUN.0, RUN.1));
    rig.run(2999);
    let before = rig.take_traffic();
    assert!(before.len() > 50 && before.iter().all(|traffic| traffic.write().is_none()));
    assert_eq!(writes_within(&mut rig, 5000), [STOP]);
    assert!(!commanded(&mut rig));
}

#[test]
fn rule_4_a_stop_goes_first_and_cancels_the_motion_before_it() {
    let mut rig = cabinet(4);
    rig.run(5);
    (3..7).for_each(|address| rig.set_outputs(address, &[0x0022, 1000]));
    rig.set_outputs(6, &[0x0001, 1000]);
    let traffic = traffic_within(&mut rig, 2000);
    assert_eq!((traffic[0].unit, traffic[0].write()), (6, Some(STOP)));
    assert!(!traffic.iter().any(|traffic| traffic.unit == 6 && traffic.write() == Some((0x2000, 0x0022))));
}

#[test]
fn rule_4_a_stop_is_repeated_across_an_outage() {
    let mut rig = running(&[ALARM_ONLY]);
    rig.drive(STATION).set_connected(false);
    rig.run(2000);
    rig.exchange(STATION, &[0x0001, 3000]);
    rig.set_outputs(STATION, &[0x0000, 3000]);
    rig.run(60_000);
    assert!(commanded(&mut rig) && rig.station(STATION).owes_stop());
    rig.drive(STATION).set_connected(true);
    assert_eq!(traffic_within(&mut rig, 1000)[0].write(), Some(STOP));
    assert!(!commanded(&mut rig));
}

#[test]
fn rule_4_a_reset_passes_a_refused_stop_and_the_stop_follows() {
    let outputs = |command: u16| [&[0, 0, 0, 0, command, 3000][..], &[0; 10]].concat();
    let mut rig = rig("imo-hd1");
    rig.connect(STATION);
    rig.set_outputs(STATION, &outputs(1));
    rig.run(1000);
    let now = rig.now();
    rig.drive(STATION).trip(4, now);
    rig.set_outputs(STATION, &outputs(5));
    rig.run(1000);
    assert!(rig.station(STATION).owes_stop());
    assert_eq!(rig.inputs(STATION)[4] & 0xFF, 4, "the PLC still sees the fault");

    rig.exchange(STATION, &outputs(7));
    rig.set_outputs(STATION, &outputs(0));
    let traffic = traffic_within(&mut rig, 1000);
    let reset = traffic.iter().position(|traffic| traffic.write() == Some((0x2000, 7))).unwrap();
    assert_eq!(traffic[reset + 1].write(), Some((0x2000, 5)));
    assert!(!rig.station(STATION).owes_stop());
}

#[test]
fn rule_5_the_first_telegram_and_changes_are_written_setpoint_first() {
    let mut rig = rig("delta-vfd-b");
    rig.connect_with(STATION, &delta_parameters(&[]), PPO3);
    assert_eq!(writes_within(&mut rig, 100), []);
    rig.set_outputs(STATION, &[0, 0]);
    assert_eq!(writes_within(&mut rig, 200), [(0x2001, 0), (0x2000, 0)]);
    rig.set_outputs(STATION, &[0x0012, 2500]);
    assert_eq!(writes_within(&mut rig, 200), [(0x2001, 2500), RUN]);
    rig.set_outputs(STATION, &[0x0012, 2600]);
    assert_eq!(writes_within(&mut rig, 200), [(0x2001, 2600)]);
}

#[test]
fn rule_5_a_failed_write_stays_pending_and_the_command_waits_for_it() {
    let mut rig = running(&[]);
    let mut losses = 2;
    rig.sabotage(move |request| {
        let lose = losses > 0 && matches!(request.operation, Operation::Write(write) if write.value == 1000);
        losses -= i32::from(lose);
        lose.then_some(Fault::LoseRequest)
    });
    rig.set_outputs(STATION, &[0x0022, 1000]);
    let writes = writes_within(&mut rig, 1000);
    assert_eq!(writes[..4], [(0x2001, 1000), (0x2001, 1000), (0x2001, 1000), (0x2000, 0x0022)]);
}

#[test]
fn rule_5_after_an_outage_only_newer_outputs_are_written() {
    let mut rig = rig("delta-vfd-b");
    rig.set_watchdog(Some(Duration::from_secs(60)));
    let mut rig = start(rig, &[ALARM_ONLY]);
    rig.drive(STATION).set_connected(false);
    rig.set_outputs(STATION, &[0x0022, 5000]);
    rig.run(2000);
    rig.vanish(STATION);
    rig.drive(STATION).set_connected(true);
    assert_eq!(writes_within(&mut rig, 3000), []);
    rig.set_outputs(STATION, &[0x0022, 5000]);
    assert_eq!(writes_within(&mut rig, 200), [(0x2001, 5000), (0x2000, 0x0022)]);
}

#[test]
fn rule_5_under_sync_an_outage_revives_only_outputs_that_the_plc_still_sends() {
    for (held, runs) in [([0x0012, 3000], true), ([0x0001, 0], false)] {
        let mut rig = running(&[]);
        rig.global_control(0x20);
        rig.set_outputs(STATION, &held);
        for connected in [false, true] {
            rig.drive(STATION).set_connected(connected);
            rig.run(2000);
        }
        assert_eq!(commanded(&mut rig), runs);
    }
}

#[test]
fn rule_6_setpoints_merge_and_commands_of_one_cycle_arrive_in_order() {
    let mut rig = rig("delta-vfd-b");
    rig.connect_with(STATION, &delta_parameters(&WITH_RESET), &[0x00, 0xF3]);
    rig.set_outputs(STATION, &[0x0012, 1000, 0, 0]);
    rig.run(305);
    for outputs in [[0x01, 1000, 0, 0], [0x22, 1100, 0, 0], [0x22, 1200, 2, 0], [0x12, 1300, 0, 0]] {
        rig.set_outputs(STATION, &outputs);
    }
    let writes = writes_within(&mut rig, 330);
    assert_eq!(writes, [STOP, (0x2001, 1300), (0x2000, 0x22), RESET, RUN, (0x2002, 0)]);
}

#[test]
fn rule_6_a_full_queue_never_drops_a_stop() {
    for stop_at in [0, 5, 20, 39] {
        let mut rig = running(&[]);
        rig.run(5);
        for step in 0..40 {
            rig.exchange(STATION, &[if step == stop_at { 0x0001 } else { 0x1012 + (step % 4) * 0x40 }, 3000]);
        }
        rig.set_outputs(STATION, &[0x0022, 3000]);
        let writes = writes_within(&mut rig, 2000);
        assert_eq!(writes[0], STOP, "stop at {stop_at}");
        assert_eq!(rig.drive(STATION).motor().target_hz, -30.0, "the newest command is not lost either");
    }
}

#[test]
fn rule_7_unchanged_outputs_are_repeated_slowly_and_only_to_volatile_registers() {
    let mut rig = rig("delta-vfd-b");
    rig.connect_with(STATION, &delta_parameters(&[(2, 0x0109), (9, 3)]), &[0x00, 0xF3]);
    rig.set_outputs(STATION, &[0x0012, 3000, 50, 0]);
    let traffic = traffic_within(&mut rig, 10_000);
    for write in [RUN, (0x2001, 3000)] {
        let times: Vec<_> = traffic
            .iter()
            .filter(|traffic| traffic.write() == Some(write))
            .map(|traffic| traffic.at)
            .collect();
        assert!(times.len() >= 15, "{write:?} was written {} times", times.len());
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= Duration::from_millis(500)));
    }
    assert_eq!(rig.drive(STATION).eeprom_writes(), 1);
}

#[test]
fn rule_7_repeats_take_at_most_a_fifth_of_the_line_and_reach_every_drive() {
    let mut rig = cabinet(10);
    let traffic = traffic_within(&mut rig, 60_000);
    let repeats = share(&traffic, |traffic| traffic.write().is_some());
    assert!((0.15..=0.2).contains(&repeats), "{repeats}");
    assert!(
        (3..13)
            .all(|unit| traffic.iter().any(|traffic| traffic.unit == unit && traffic.write() == Some(RUN)))
    );
}

#[test]
fn rule_7_one_shot_commands_are_neither_repeated_nor_retried() {
    for (outputs, one_shot) in [
        ([0x0032, 3000, 0, 0], (0x2000, 0x0032)),
        ([0x6000, 3000, 0, 0], (0x2000, 0x6000)),
        ([0x0012, 3000, 2, 0], RESET),
    ] {
        let mut rig = rig("delta-vfd-b");
        let parameters = delta_parameters(&WITH_RESET);
        rig.connect_with(STATION, &parameters, &[0x00, 0xF3]);
        rig.set_outputs(STATION, &[0x0012, 3000, 0, 0]);
        rig.run(1000);
        rig.sabotage(move |request| {
            matches!(request.operation, Operation::Write(write) if (write.register, write.value) == one_shot)
                .then_some(Fault::LoseReply)
        });
        rig.set_outputs(STATION, &outputs);
        rig.run(3000);
        // Nor after the drive or the master has been away.
        for connected in [false, true] {
            rig.drive(STATION).set_connected(connected);
            rig.run(2000);
        }
        rig.vanish(STATION);
        rig.run(1000);
        rig.connect_with(STATION, &parameters, &[0x00, 0xF3]);
        rig.set_outputs(STATION, &outputs);
        rig.run(2000);
        assert_eq!(count(&rig.take_writes(), one_shot), 1, "{one_shot:04X?}");
    }
}

#[test]
fn rule_7_a_lost_stop_with_a_one_shot_in_it_is_repeated_without_it() {
    let mut rig = running(&[]);
    rig.sabotage(|request| {
        matches!(request.operation, Operation::Write(write) if write.value == 0x31)
            .then_some(Fault::LoseRequest)
    });
    rig.set_outputs(STATION, &[0x0031, 3000]);
    let writes = writes_within(&mut rig, 2000);
    assert_eq!((writes[0], writes[1], count(&writes, (0x2000, 0x31))), (STOP, (0x2000, 0x31), 1));
}

#[test]
fn rule_8_a_parameter_write_runs_once_for_each_change() {
    let mut rig = rig("delta-vfd-b");
    rig.connect(STATION);
    rig.set_outputs(STATION, &[0x2109, 0, 0, 50, 0, 0]);
    rig.run(3000);
    assert_eq!(rig.inputs(STATION)[..4], [0x1109, 0, 0, 50]);
    rig.vanish(STATION);
    rig.run(1000);
    rig.connect(STATION);
    rig.set_outputs(STATION, &[0x2109, 0, 0, 50, 0, 0]);
    rig.run(1000);
    assert_eq!((rig.drive(STATION).eeprom_writes(), &rig.inputs(STATION)[..4]), (1, &[0x1109, 0, 0, 50][..]));

    rig.sabotage(|request| {
        matches!(request.operation, Operation::Write(write) if write.value == 60).then_some(Fault::LoseReply)
    });
    rig.set_outputs(STATION, &[0x2109, 0, 0, 60, 0, 0]);
    rig.run(3000);
    assert_eq!((rig.drive(STATION).eeprom_writes(), &rig.inputs(STATION)[..4]), (2, &[0x7109, 0, 0, 18][..]));
}

#[test]
fn rule_8_a_read_is_refreshed_and_a_new_request_never_gets_the_old_answer() {
    let mut rig = rig("delta-vfd-b");
    rig.connect(STATION);
    rig.set_outputs(STATION, &[0x1109, 0, 0, 0, 0, 0]);
    for value in [70, 80] {
        assert!(rig.drive(STATION).set_register(0x0109, value));
        rig.run(300);
        assert_eq!(rig.inputs(STATION)[..4], [0x1109, 0, 0, value]);
    }
    assert_eq!(rig.exchange(STATION, &[0x1100, 0, 0, 0, 0, 0])[..4], [0; 4]);
    assert_eq!(rig.exchange(STATION, &[0x1109, 0, 0, 0, 0, 0])[..4], [0; 4]);
}

#[test]
fn rule_8_neither_parameters_nor_status_starve_under_constant_changes() {
    let mut rig = rig("delta-vfd-b");
    rig.connect(STATION);
    for step in 0..100 {
        rig.set_outputs(STATION, &[0x1100, 0, 0, 0, 0x0012 + (step % 2) * 0x10, 1000 + step]);
        rig.run(10);
    }
    let inputs = rig.inputs(STATION);
    assert_eq!(inputs[0], 0x1100);
    assert!(inputs[5] > 1030, "{inputs:?}");
}

#[test]
fn rule_9_three_failures_lose_the_drive_and_the_inputs_hold() {
    let mut rig = running(&[ALARM_ONLY]);
    let held = rig.inputs(STATION).to_vec();
    let mut losses = 2;
    rig.sabotage(move |_| {
        losses -= 1;
        (losses >= 0).then_some(Fault::LoseRequest)
    });
    rig.run(2000);
    assert_eq!(rig.take_events(), []);

    rig.drive(STATION).set_connected(false);
    rig.run(640);
    assert_eq!(rig.station(STATION).link(), Link::Good);
    rig.run(120);
    assert_eq!(rig.take_events(), [(STATION, Event::DriveLost(Link::Silent))]);
    rig.run(5000);
    assert_eq!(rig.inputs(STATION), held);
    assert_eq!(rig.known_diagnosis(STATION)[6..9], [0x0A, 3, 0]);
}

#[test]
fn rule_9_an_exception_is_not_a_lost_drive() {
    let mut rig = running(&[]);
    rig.drive(STATION).refuse_everything(Some(4));
    rig.run(5000);
    assert_eq!(rig.station(STATION).link(), Link::Exception(4));
    let events = rig.take_events();
    assert_eq!(events.len(), 3, "each refusal is told once: {events:?}");
    rig.drive(STATION).refuse_everything(None);
    rig.run(1000);
    assert_eq!(rig.station(STATION).link(), Link::Good);
    assert_eq!(count(&rig.take_writes(), STOP), 0);
}

#[test]
fn rule_10_troubled_drives_take_at_most_a_tenth_of_the_line() {
    let troubles: [fn(&mut Rig); 3] = [
        |rig| rig.drive(3).set_connected(false),
        |rig| {
            rig.drive(3).set_connected(false);
            rig.vanish(3);
        },
        |rig| {
            rig.drive(3).refuse_everything(Some(4));
            rig.vanish(3);
        },
    ];
    for (index, trouble) in troubles.into_iter().enumerate() {
        let mut rig = cabinet(3);
        trouble(&mut rig);
        rig.run(11_000);
        let traffic = traffic_within(&mut rig, 60_000);
        let wasted = share(&traffic, |traffic| traffic.unit == 3);
        assert!((0.05..=0.1).contains(&wasted), "trouble {index}: {wasted}");
    }
}

#[test]
fn rule_10_a_lost_drive_alone_is_probed_every_second() {
    let mut rig = running(&[ALARM_ONLY]);
    rig.drive(STATION).set_connected(false);
    let traffic = traffic_within(&mut rig, 20_000);
    assert!(
        traffic.len() > 20
            && traffic.windows(2).all(|pair| pair[1].at - pair[0].at <= Duration::from_secs(1))
    );
}
