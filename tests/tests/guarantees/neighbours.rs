//! Guarantee 7: neighbours are spared.

use crate::*;

#[test]
fn troubled_drives_take_at_most_a_tenth_of_the_line() {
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
fn a_lost_drive_alone_is_probed_every_second() {
    let mut rig = running(&[ALARM_ONLY]);
    rig.drive(STATION).set_connected(false);
    let traffic = traffic_within(&mut rig, 20_000);
    assert!(
        traffic.len() > 20
            && traffic.windows(2).all(|pair| pair[1].at - pair[0].at <= Duration::from_secs(1))
    );
}

#[test]
fn thirty_dead_drives_that_are_owed_stops_take_at_most_a_tenth_together() {
    let mut rig = cabinet(31);
    for address in 4..34 {
        rig.drive(address).set_connected(false);
        rig.vanish(address);
    }
    let early = traffic_within(&mut rig, 12_000);
    let fed: Vec<_> = early.iter().filter(|traffic| traffic.unit == 3).map(|traffic| traffic.at).collect();
    let longest = fed.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
    assert!(longest < Duration::from_millis(2 * 1530), "the sound drive hears nothing for {longest:?}");
    for _ in 0..3 {
        let wasted = share(&traffic_within(&mut rig, 60_000), |traffic| traffic.unit != 3);
        assert!((0.05..=0.1).contains(&wasted), "{wasted}");
    }
    assert!(commanded(&mut rig));
}

#[test]
fn a_slow_drive_that_is_switched_on_late_is_found_among_quick_ones() {
    let mut rig = Rig::new((3..6).map(|address| member("delta-vfd-b", address, address)));
    rig.set_reply_delay(4, Duration::from_millis(150));
    rig.drive(4).set_connected(false);
    rig.run(20_000);
    rig.drive(4).set_connected(true);
    rig.run(15_000);
    assert!(rig.station(4).has_drive() && !rig.station(4).owes_stop());
}
