//! One frame that stops every drive of a line.

use crate::*;

/// The stop of a Delta to unit 0, with its CRC worked out apart from dpgate.
const FRAME: &str = "00 06 20 00 00 01 42 1B";

fn line_of(profiles: &[&str], changes: &[(usize, u16)]) -> Rig {
    let mut wiring = Wiring::default();
    wiring.broadcast_stop = true;
    let mut rig = Rig::wired(profiles.iter().zip(3..).map(|(name, at)| member(name, at, at)), wiring);
    for (_, address) in profiles.iter().zip(3..).filter(|(name, _)| name.starts_with("delta")) {
        rig.connect_with(address, &delta_parameters(changes), PPO3);
        rig.set_outputs(address, &[0x0012, 3000]);
    }
    rig.run(8000);
    rig.take_traffic();
    rig
}

fn broadcasts_within(rig: &mut Rig, millis: u64) -> usize {
    rig.run(millis);
    rig.take_traffic().iter().filter(|traffic| traffic.unit == 0).count()
}

#[test]
fn one_frame_stops_31_drives_sooner_than_a_card_and_each_acknowledged_stop_follows() {
    for phase in (0..40).step_by(4) {
        let mut rig = line_of(&["delta-vfd-b"; 31], &[]);
        rig.run(phase);
        let from = rig.now();
        rig.global_control(CLEAR_DATA);
        assert!(time_to_stop(&mut rig, 3..34) <= 51);
        rig.run(2000);
        let traffic: Vec<_> = rig.take_traffic().into_iter().filter(|sent| sent.at > from).collect();
        assert_eq!(traffic[0].request, hex(FRAME));
        let mut acknowledged: Vec<_> = traffic
            .iter()
            .filter(|sent| sent.write() == Some(STOP) && !sent.reply.is_empty())
            .map(|sent| sent.unit)
            .collect();
        acknowledged.sort_unstable();
        assert_eq!(acknowledged, (3..34).collect::<Vec<_>>());
        assert_eq!(traffic.iter().filter(|sent| sent.unit == 0).count(), 1);
    }
}

#[test]
fn a_station_that_the_plc_still_runs_prevents_it() {
    // The second word is "no change", and leaves its motor running.
    for word in [0x0012, 0x0000] {
        let mut rig = line_of(&["delta-vfd-b"; 3], &[]);
        rig.set_outputs(5, &[word, 3000]);
        rig.set_outputs(3, &[0x0001, 3000]);
        rig.vanish(4);
        assert_eq!(broadcasts_within(&mut rig, 2000), 0);
        assert!(rig.drive(5).motor().commanded_to_run);
        rig.set_outputs(5, &[0x0001, 3000]);
        assert_eq!(broadcasts_within(&mut rig, 2000), 1, "the last one that runs");
    }
}

#[test]
fn a_station_that_holds_prevents_it() {
    let mut rig = line_of(&["delta-vfd-b"; 3], &[]);
    rig.connect_with(5, &delta_parameters(&[HOLD]), PPO3);
    rig.set_outputs(5, &[0x0012, 3000]);
    rig.run(1000);
    rig.disconnect(Cause::PortLost);
    assert_eq!(broadcasts_within(&mut rig, 2000), 0);
    assert!(rig.drive(5).motor().commanded_to_run);
}

#[test]
fn drives_that_stop_differently_never_get_one() {
    let mut rig = line_of(&["delta-vfd-b", "imo-hd1"], &[]);
    rig.exit();
    assert_eq!(broadcasts_within(&mut rig, 2000), 0);
    assert!(!rig.drive(4).motor().commanded_to_run);
}
