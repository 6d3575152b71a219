//! The examples in the HD1-E-PDP manual, and the card's behaviour, through the whole gateway.

mod manual;

use dpgate_sim::rig::Rig;
use dpgate_tests::{STATION, await_inputs, hex, rig};
use manual::{count, hold, pkw};

const NO_PKW: &str = "0000 0000 0000 0000";

fn connected() -> Rig {
    let mut rig = rig("imo-hd1");
    rig.connect_with(STATION, &[], &[0xF3, 0xFB]);
    assert_eq!(await_inputs(&mut rig, STATION), hex("00 0C 00 02 4844"));
    rig
}

/// Twelve process words that begin with these.
fn pzd(words: &str) -> String {
    format!("{:0<48}", words.replace(' ', ""))
}

#[test]
fn pkw_examples_1_and_2_read_and_write_address_4() {
    let mut rig = connected();
    pkw(
        &mut rig,
        &pzd(""),
        ["0001 0004 0000 0000", "01 03 0004 0001 C5CB", "01 03 02 1388 B512", "0001 0004 0000 1388"],
    );
    let write = "0002 0004 0000 1388";
    assert_eq!(hold(&mut rig, &format!("{write} {}", pzd("")), 500).0[..8], hex("0004 0004 0000 0000"));
    pkw(
        &mut rig,
        &pzd("0100"),
        [write, "01 06 8004 1388 EC9D", "01 06 8004 1388 EC9D", "0001 0004 0000 1388"],
    );
    assert_eq!(rig.drive(STATION).eeprom_writes(), 0);
    pkw(
        &mut rig,
        &pzd("0100"),
        ["0004 0004 0000 1388", "01 06 0004 1388 C55D", "01 06 0004 1388 C55D", "0001 0004 0000 1388"],
    );
    assert_eq!(rig.drive(STATION).eeprom_writes(), 1);
}

#[test]
fn pzd_example_1_reports_the_speed_in_pzd3() {
    let mut rig = rig("imo-hd1");
    rig.drive(STATION).set_register(0x0F0E, 8);
    rig.connect(STATION);
    // 0.33 Hz is the example's 10 rpm.
    let (inputs, traffic) = hold(&mut rig, &format!("{NO_PKW} {}", pzd("8001 0021")), 2000);
    assert_eq!(inputs[8..], hex(&pzd("C101 0021 000A")));
    let writes: Vec<_> = traffic.iter().filter_map(|one| one.write()).collect();
    assert_eq!(writes[..3], [(0x2001, 0x21), (0x2009, 0), (0x2000, 1)]);
}

#[test]
fn pzd_example_2_sets_the_pid_reference_from_pzd3() {
    let mut rig = connected();
    pkw(
        &mut rig,
        &pzd("0100 0000 01F4"),
        ["0002 0F03 0000 0002", "01 06 8F03 0002 D2DF", "01 06 8F03 0002 D2DF", "0001 0F03 0000 0002"],
    );
    assert_eq!(rig.drive(STATION).register(0x2002), Some(500));
    let traffic = hold(&mut rig, &format!("{NO_PKW} {}", pzd("")), 500).1;
    assert!(count(&traffic, "01 06 2002 0000 23CA", "01 06 2002 0000 23CA") > 0);
}

#[test]
fn the_error_table() {
    let mut rig = connected();
    for example in [
        ["0001 1C63 0000 0000", "01 03 1C63 0001 7384", "01 83 02 C0F1", "0003 1C63 0000 0000"],
        ["0004 071B 0000 0001", "01 06 071B 0001 3979", "01 86 07 03A2", "0003 071B 0001 0000"],
        ["0004 0F02 0000 0063", "01 06 0F02 0063 6B37", "01 86 04 43A3", "0003 0F02 0002 0000"],
        ["0004 0003 0000 1770", "01 06 0003 1770 77DE", "01 86 08 43A6", "0003 0003 0006 0000"],
    ] {
        pkw(&mut rig, &pzd("0101 1388"), example);
    }
    assert_eq!(
        hold(&mut rig, &format!("0003 0004 0000 0001 {}", pzd("0101")), 500).0[..8],
        hex("0003 0004 0007 0000")
    );
}

#[test]
fn any_configuration_of_16_words_and_any_parameters_are_accepted() {
    for (identifiers, faults) in [("FF", 0), ("6F 5F", 0), ("F3 F3 F3 F3", 0), ("F3 F9", 0x04)] {
        assert_eq!(rig("imo-hd1").connect_with(STATION, &[1, 2, 3, 4], &hex(identifiers))[0] & 0x44, faults);
    }
}

#[test]
fn a_lost_drive_is_reported_and_its_choices_are_read_again() {
    let mut rig = connected();
    hold(&mut rig, &format!("{NO_PKW} {}", pzd("0001 1388")), 3000);
    rig.drive(STATION).set_connected(false);
    rig.run(2000);
    let inputs = hold(&mut rig, &format!("0001 0004 0000 0000 {}", pzd("8001 1388")), 3000).0;
    assert_eq!(inputs[..12], hex("0003 0004 000A 0000 4101 1388"));
    assert_eq!(rig.known_diagnosis(STATION), hex("08 0C 00 02 4844 05 03 00 0000"));

    rig.drive(STATION).set_register(0x0F0E, 3);
    rig.drive(STATION).set_connected(true);
    assert_eq!(
        hold(&mut rig, &format!("{NO_PKW} {}", pzd("8001 1388")), 3000).0[8..14],
        hex("C101 1388 0C26")
    );
}

#[test]
fn a_tripped_drive_is_reset_once() {
    let mut rig = connected();
    hold(&mut rig, &format!("{NO_PKW} {}", pzd("0001 1388")), 1000);
    rig.drive(STATION).trip(4, std::time::Duration::ZERO);
    assert_eq!(hold(&mut rig, &format!("{NO_PKW} {}", pzd("0005")), 1000).0[8..10], hex("4004"));
    let (inputs, traffic) = hold(&mut rig, &format!("{NO_PKW} {}", pzd("0007")), 3000);
    assert_eq!(count(&traffic, "01 06 2000 0007 C3C8", "01 06 2000 0007 C3C8"), 1);
    assert_eq!(inputs[8..10], hex("4103"));
}
