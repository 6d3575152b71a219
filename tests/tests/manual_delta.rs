//! The examples in the PD-01 and CME-PD01 manuals, and the cards' behaviour, through the whole gateway.

mod manual;

use dpgate_core::modbus::Operation;
use dpgate_sim::rig::Rig;
use dpgate_tests::{STATION, await_inputs, delta_parameters, hex, rig};
use manual::{count, hold, pkw};

const PPO1: &[u8] = &[0xF3, 0xF1];
const PPO3: &[u8] = &[0x00, 0xF1];
const FOUR_WORDS: &[u8] = &[0x00, 0xF3];
const ALARM_ONLY: (usize, u16) = (12, 1);

fn connected(profile: &str, changes: &[(usize, u16)], module: &[u8]) -> Rig {
    let mut rig = rig(profile);
    rig.connect_with(STATION, &delta_parameters(changes), module);
    assert_eq!(await_inputs(&mut rig, STATION), hex("00 0C 00 02 08DB"));
    rig
}

#[test]
fn example_1_reads_a_parameter() {
    for profile in ["delta-vfd-m", "delta-vfd-e"] {
        let mut rig = connected(profile, &[], PPO1);
        rig.drive(STATION).set_register(0x0003, 6000);
        pkw(
            &mut rig,
            "0000 0000",
            ["1003 0000 0000 0000", "01 03 0003 0001 740A", "01 03 02 1770 B650", "1003 0000 0000 1770"],
        );
    }
}

#[test]
fn examples_2_3_and_5_read_write_and_fail_on_other_pages() {
    for profile in ["delta-vfd-b", "delta-vfd-e"] {
        let mut rig = connected(profile, &[], PPO1);
        for example in [
            ["11C2 2000 0000 0000", "01 03 2102 0001 2FF6", "01 03 02 0868 BE6A", "11C2 2000 0000 0868"],
            ["2034 8000 0000 0002", "01 06 0804 0002 4BAA", "01 06 0804 0002 4BAA", "1034 8000 0000 0002"],
            ["202D 8000 0000 0002", "01 06 07FD 0002 988F", "01 86 02 C3A1", "702D 8000 0000 0000"],
        ] {
            pkw(&mut rig, "0001 0868", example);
        }
        assert_eq!(rig.diagnosis(STATION).len(), 6, "an exception on PKW is no alarm");
    }
}

#[test]
fn example_4_reads_the_link_status() {
    let mut rig = connected("delta-vfd-b", &[ALARM_ONLY], PPO1);
    let request = "17A0 7000 0000 0000 0000 0000";
    assert_eq!(hold(&mut rig, request, 500).0[..8], hex("17A0 7000 0000 0000"));
    rig.drive(STATION).set_connected(false);
    assert_eq!(hold(&mut rig, request, 2000).0[..8], hex("17A0 7000 0000 0300"));
    assert_eq!(hold(&mut rig, "1003 0000 0000 0000 0000 0000", 3000).0[..8], hex("7003 0000 0000 0012"));
}

#[test]
fn the_error_table() {
    let mut rig = connected("delta-vfd-b", &[], PPO1);
    pkw(
        &mut rig,
        "0012 1388",
        ["2034 8000 0000 0063", "01 06 0804 0063 8A42", "01 86 03 0261", "7034 8000 0000 0002"],
    );
    pkw(
        &mut rig,
        "0012 1388",
        ["2001 0000 0000 0001", "01 06 0001 0001 19CA", "01 86 04 43A3", "7001 0000 0000 0001"],
    );
    pkw(
        &mut rig,
        "0012 1388",
        ["2100 0000 0000 1388", "01 06 0100 1388 8560", "01 86 04 43A3", "7100 0000 0000 0001"],
    );
    assert_eq!(hold(&mut rig, "27A0 7000 0000 0001 0012 1388", 500).0[..8], hex("77A0 7000 0000 0001"));
    assert_eq!(hold(&mut rig, "3003 0000 0000 0001 0012 1388", 500).0[..8], hex("7003 0000 0000 0012"));
}

#[test]
fn every_module_carries_the_default_words() {
    for (module, pkw, spare) in [("F3F1", 4, 0), ("00F1", 0, 0), ("F3F3", 4, 2), ("00F3", 0, 2)] {
        let mut rig = connected("delta-vfd-b", &[], &hex(module));
        let telegram = |words: &str, filler: &str| "0000".repeat(pkw) + words + &filler.repeat(spare);
        let (inputs, traffic) = hold(&mut rig, &telegram("0012 1388", "FFFF"), 3000);
        assert_eq!(inputs, hex(&telegram("0503 1388", "0000")), "{module}");
        let writes: Vec<_> = traffic.iter().filter(|one| one.write().is_some()).collect();
        assert_eq!(writes[0].request, hex("01 06 2001 1388 DE9C"));
        assert_eq!(writes[1].request, hex("01 06 2000 0012 0207"));
        assert!(writes.iter().all(|one| matches!(one.write(), Some((0x2000 | 0x2001, _)))));
        assert!(count(&traffic, "01 03 2101 0002 9FF7", "01 03 04 0503 1388 07A9") > 0);
    }
}

#[test]
fn the_d_state_example_reads_three_words_together_or_one_by_one() {
    let single = [0x2100, 0x2101, 0x2102].map(|address| Operation::Read(address, 1));
    for (d_state, reads) in [(1, &[Operation::Read(0x2100, 3)][..]), (0, &single)] {
        let changes = [(4, 0x2100), (5, 0x2101), (6, 0x2102), (7, 0x2103), (8, d_state), (10, 3)];
        let mut rig = connected("delta-vfd-b", &changes, FOUR_WORDS);
        assert_eq!(hold(&mut rig, "0012 1388 0000 0000", 3000).0, hex("0000 0503 1388 0000"));
        let traffic = hold(&mut rig, "0012 1388 0000 0000", 1000).1;
        assert!(traffic.iter().all(|one| one.write().is_some() || reads.contains(&one.operation)));
    }
}

#[test]
fn bad_parameters_give_prm_fault_and_a_foreign_module_cfg_fault() {
    let status =
        |parameters: &[u8], module| rig("delta-vfd-b").connect_with(STATION, parameters, module)[0] & 0x44;
    for changes in [&[(5, 0x2103)][..], &[(8, 2)], &[(9, 5)], &[(10, 5)], &[(11, 2)], &[(12, 3)]] {
        assert_eq!(status(&delta_parameters(changes), PPO1), 0x40, "{changes:?}");
    }
    assert_eq!(status(&delta_parameters(&[])[..24], PPO1), 0x40);
    assert_eq!(status(&delta_parameters(&[(7, 0x2200), (10, 3)]), PPO1), 0);
    assert_eq!(status(&delta_parameters(&[]), &[0xF3, 0xF5]), 0x04);
}

#[test]
fn loss_dp_com_treat() {
    for (treatment, hz) in [(0, 50.0), (1, 0.0)] {
        let mut rig = connected("delta-vfd-b", &[(11, treatment)], PPO3);
        hold(&mut rig, "0012 1388", 3000);
        rig.vanish(STATION);
        rig.run(5000);
        assert_eq!(rig.drive(STATION).motor().hz, hz);
    }
}

#[test]
fn loss_sp_com_treat_and_the_16_byte_diagnosis() {
    let well = "00 0C 00 02 08DB";
    for (treatment, diagnosis) in [
        (0, "08 0E 00 02 08DB 0A 03 00 00000000000000"),
        (1, "08 0C 00 02 08DB 0A 03 00 00000000000000"),
        (2, well),
    ] {
        let mut rig = connected("delta-vfd-b", &[(12, treatment)], PPO3);
        hold(&mut rig, "0012 1388", 3000);
        rig.drive(STATION).set_connected(false);
        assert_eq!(hold(&mut rig, "0012 1388", 2000).0, hex("0503 1388"));
        assert_eq!(rig.known_diagnosis(STATION), hex(diagnosis));
        rig.drive(STATION).set_connected(true);
        rig.run(3000);
        assert_eq!(rig.known_diagnosis(STATION), hex(well));
    }
}

#[test]
fn an_exception_on_process_data_shows_as_status_2_and_stops_nothing() {
    let mut rig = rig("delta-vfd-b");
    rig.connect_with(STATION, &delta_parameters(&[(4, 0x7500), (5, 0x07FD), (8, 0)]), PPO3);
    assert_eq!(hold(&mut rig, "0012 1388", 3000).0, hex("0202 0000"));
    assert_eq!(rig.known_diagnosis(STATION), hex("08 0C 00 02 08DB 0A 02 02 00000000000000"));
    assert_eq!(rig.drive(STATION).motor().hz, 50.0);
}
