//! Guarantee 4: outputs arrive, or the PLC is told.

use crate::*;

#[test]
fn unchanged_outputs_are_repeated_slowly_and_only_to_volatile_registers() {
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
fn repeats_take_at_most_a_fifth_of_the_line_and_reach_every_drive() {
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
fn neither_parameters_nor_status_starve_under_constant_changes() {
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
fn stray_bytes_before_every_reply_from_the_start_cost_nothing() {
    for strays in [vec![0], vec![0; 4], vec![0; 20], vec![0xFF; 9]] {
        let mut rig = rig("delta-vfd-b");
        rig.sabotage(move |_| Some(Fault::Surround(strays.clone(), Vec::new())));
        let tally = start(rig, &[]).station(STATION).tally();
        assert_eq!(tally.timeouts + tally.damaged, 0);
    }
}

#[test]
fn writes_that_go_unanswered_are_reported_until_they_arrive() {
    let mut rig = running(&[]);
    quirk(&mut rig, STATION, Quirk::Ignore, |is_write, _, _| is_write);
    rig.set_outputs(STATION, &[0x0012, 1000]);
    rig.run(2100);
    assert_eq!(rig.known_diagnosis(STATION)[7..9], [2, Link::UNANSWERED]);
    let told = Event::WriteRefused(Write { register: 0x2001, value: 1000 }, Link::UNANSWERED);
    assert!(rig.take_events().contains(&(STATION, told)));
    rig.drive(STATION).misbehave(|_| None);
    assert_eq!(targets_within(&mut rig, STATION, 2100), [30.0, 10.0]);
    assert_eq!(rig.known_diagnosis(STATION)[0], 0);
}

#[test]
fn a_refused_stop_does_not_hold_setpoints_back() {
    let mut rig = rig("delta-vfd-b");
    quirk(&mut rig, STATION, Quirk::Refuse(4), |_, register, _| register == 0x2000);
    rig.connect_with(STATION, &delta_parameters(&[(0, 0)]), PPO3);
    rig.set_outputs(STATION, &[0, 3000]);
    for command in [CLEAR_DATA, 0] {
        rig.run(500);
        rig.global_control(command);
    }
    rig.set_outputs(STATION, &[0, 1000]);
    rig.run(500);
    assert_eq!(rig.drive(STATION).register(0x2001), Some(1000));
}

#[test]
fn a_parameter_write_does_not_outlast_the_output_to_its_register() {
    for (held, request, targets) in [
        (0x0001, [0x20C0, 0x2000, 0, 0x0012], [0.0, 30.0, 0.0]),
        (0x0012, [0x20C0, 0x2000, 0, 0x0001], [30.0, 0.0, 30.0]),
        (0x0012, [0x20C1, 0x2000, 0, 5000], [30.0, 50.0, 30.0]),
    ] {
        let mut rig = cabinet(12);
        rig.connect_with(9, &delta_parameters(&[]), &[0xF3, 0xF1]);
        rig.set_outputs(9, &ppo1(held, 3000));
        rig.run(2000);
        rig.set_outputs(9, &[&request[..], &[held, 3000]].concat());
        while rig.drive(9).motor().target_hz == targets[0] {
            rig.run(1);
        }
        assert_eq!(targets_within(&mut rig, 9, 4 * WRITE_TIME), targets[1..], "{request:04X?}");
    }
}

#[test]
fn a_parameter_write_to_an_alias_does_not_either() {
    let mut rig = rig("shihlin-pd301");
    rig.connect(STATION);
    rig.set_outputs(STATION, &ppo1(2, 3000));
    rig.run(1020);
    // 0x1009 is PNU 105 on page 2.
    rig.set_outputs(STATION, &[0x2069, 0x1000, 0, 5000, 2, 3000]);
    assert_eq!(targets_within(&mut rig, STATION, 200), [30.0, 50.0, 30.0]);
}

#[test]
fn a_master_that_starts_over_ends_its_clear_with_its_first_outputs() {
    let mut rig = running(&[]);
    rig.global_control(CLEAR_DATA);
    rig.run(500);
    rig.connect_with(STATION, &delta_parameters(&[]), PPO3);
    rig.set_outputs(STATION, &[0, 0]);
    assert_eq!(writes_within(&mut rig, 1000), [], "a PLC in STOP sends zeros");
    rig.set_outputs(STATION, &[0x0012, 1000]);
    assert_eq!(targets_within(&mut rig, STATION, 500), [0.0, 10.0]);
}

#[test]
fn a_drive_with_a_register_for_each_direction_reverses() {
    let mut rig = with_actions(&[
        (Action::Stop, &[(0x2011, 0), (0x2010, 0)]),
        (Action::Forward, &[(0x2011, 0), (0x2010, 1)]),
        (Action::Reverse, &[(0x2010, 0), (0x2011, 1)]),
    ]);
    rig.set_outputs(STATION, &ppo1(0x047F, 0x2000));
    rig.run(2000);
    rig.take_traffic();
    rig.set_outputs(STATION, &ppo1(0x047F, 0xE000));
    let writes = writes_within(&mut rig, 300);
    assert!(writes.windows(2).any(|pair| pair == [(0x2010, 0), (0x2011, 1)]), "{writes:X?}");
    assert_eq!(zsw1(&rig) & 0x08, 0);
}

#[test]
fn a_motor_that_gathers_speed_the_wrong_way_is_a_warning() {
    let mut rig = ready("delta-vfd-b");
    rig.set_outputs(STATION, &ppo1(0x047F, 0xE000));
    rig.run(200);
    assert_eq!(zsw1(&rig) & 0x80, 0);
    let now = rig.now();
    rig.drive(STATION)
        .answer(&hex("01 06 20 00 00 12 02 07"), now)
        .expect("the drive takes a forward command");
    rig.run(3000);
    assert_eq!(zsw1(&rig) & 0x80, 0x80);
    assert!(rig.diagnosis(STATION).ends_with(&[5, 0, 0, 0xFF, 0x05]));
}

#[test]
fn a_gateway_that_has_stood_still_goes_on_repeating() {
    for delay in (0..500).step_by(20) {
        let mut rig = running(&[]);
        rig.run(delay);
        rig.stall(Duration::from_millis(2500));
        rig.run(3000);
        rig.take_traffic();
        assert!(!writes_within(&mut rig, 1000).is_empty(), "{delay}");
    }
}
