//! The examples in the PD-301 manual, and the card's behaviour, through the whole gateway.

mod manual;

use dpgate_sim::rig::Rig;
use dpgate_tests::{STATION, await_inputs, hex, rig};
use manual::{count, hold, pkw};

const PARAMETERS: &str = "000000 1001 1002 0000 0000 1001 1003 1004 1005 0000 0000 0000 0000 0000";
const WELL: &str = "00 0C 00 02 0D0F";

fn connected(module: &str) -> Rig {
    let mut rig = rig("shihlin-pd301");
    rig.connect_with(STATION, &hex(PARAMETERS), &hex(module));
    assert_eq!(await_inputs(&mut rig, STATION), hex(WELL));
    rig
}

#[test]
fn examples_1_to_3_read_write_and_clear_the_alarms() {
    let mut rig = connected("F3F1");
    for example in [
        ["1012 0000 0000 0000", "01 03 0012 0001 240F", "01 03 02 04B0 BB30", "1012 0000 0000 04B0"],
        ["2050 0000 0000 0002", "01 06 0050 0002 081A", "01 06 0050 0002 081A", "1050 0000 0000 0002"],
        ["2050 0000 0000 0064", "01 06 0050 0064 8830", "01 86 03 0261", "7050 0000 0000 0002"],
        ["2162 1000 0000 A5A5", "01 06 1102 A5A5 961D", "01 06 1102 A5A5 961D", "1162 1000 0000 A5A5"],
    ] {
        pkw(&mut rig, "0000 0000", example);
    }
}

#[test]
fn example_4_resets_without_a_reply_or_an_alarm() {
    let mut rig = connected("F3F1");
    rig.drive(STATION).trip(16, std::time::Duration::ZERO);
    pkw(&mut rig, "0000 0000", ["2161 1000 0000 9696", "01 06 1101 9696 32F8", "", "1161 1000 0000 9696"]);
    assert_eq!(rig.drive(STATION).motor().fault, None);
    assert_eq!(rig.known_diagnosis(STATION), hex(WELL));
}

#[test]
fn example_5_runs_forward_at_40_hz() {
    let (inputs, traffic) = hold(&mut connected("F3F1"), "0000 0000 0000 0000 0002 0FA0", 3000);
    assert_eq!(inputs, hex("0000 0000 0000 0000 000B 0FA0"));
    assert!(count(&traffic, "01 06 1002 0FA0 2942", "01 06 1002 0FA0 2942") > 0);
    assert!(count(&traffic, "01 06 1001 0002 5D0B", "01 06 1001 0002 5D0B") > 0);
}

#[test]
fn the_other_modules() {
    assert_eq!(hold(&mut connected("00F1"), "0002 0FA0", 3000).0, hex("000B 0FA0"));
    // 3.34 A and 176 V.
    assert_eq!(hold(&mut connected("00F3"), "0002 0FA0 FFFF FFFF", 3000).0, hex("000B 0FA0 014E 44C0"));
    let inputs = hold(&mut connected("F3F3"), "1012 0000 0000 0000 0002 0FA0 FFFF FFFF", 3000).0;
    assert_eq!(inputs, hex("1012 0000 0000 04B0 000B 0FA0 014E 44C0"));
}

#[test]
fn both_parameter_lengths_and_any_status_bytes_are_accepted() {
    for (length, prm_fault) in [(26, 0x40), (29, 0), (30, 0x40), (31, 0)] {
        let mut parameters = hex(PARAMETERS);
        parameters.resize(length, 0);
        parameters[0] = 0x44;
        assert_eq!(
            rig("shihlin-pd301").connect_with(STATION, &parameters, &[0xF3, 0xF1])[0] & 0x40,
            prm_fault
        );
    }
}

#[test]
fn a_fail_safe_telegram_stops_the_motor() {
    let mut rig = connected("00F1");
    hold(&mut rig, "0002 0FA0", 3000);
    let (inputs, traffic) = hold(&mut rig, "", 3000);
    assert_eq!(inputs, hex("0000 0000"));
    assert_eq!(count(&traffic, "01 06 1001 0000 DCCA", "01 06 1001 0000 DCCA"), 1);
}

#[test]
fn the_error_table_and_a_lost_drive() {
    let mut rig = connected("F3F1");
    pkw(
        &mut rig,
        "0002 0FA0",
        ["17CF 0000 0000 0000", "01 03 07CF 0001 B541", "01 83 02 C0F1", "77CF 0000 0000 0000"],
    );
    pkw(
        &mut rig,
        "0002 0FA0",
        ["20BC 0000 0000 0001", "01 06 00BC 0001 89EE", "01 86 04 43A3", "70BC 0000 0000 0001"],
    );
    assert_eq!(hold(&mut rig, "3012 0000 0000 0000 0002 0FA0", 500).0[..8], hex("7012 0000 0000 0066"));
    rig.drive(STATION).set_connected(false);
    assert_eq!(hold(&mut rig, "1012 0000 0000 0000 0002 0FA0", 3000).0, hex("7012 0000 0000 0012 000B 0FA0"));
    assert_eq!(rig.known_diagnosis(STATION), hex("08 0C 00 02 0D0F 05 03 00 0000"));
}
