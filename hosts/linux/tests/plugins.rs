//! Plugins as shared libraries: the built-in ones, and one made outside the workspace.
//!
//! These tests run Cargo, in a target directory of their own.

mod common;

use common::cargo::{cargo, target, workspace};
use common::*;
use dpgate_core::plugin::Setup;
use dpgate_plugin::Factory;
use dpgate_sim::drive::Drive;
use dpgate_sim::rig::{Member, Rig};
use dpgate_sim::{Pty, Slave};
use std::path::PathBuf;

fn built_in_library(name: &str) -> PathBuf {
    cargo(
        &workspace(),
        &format!("rustc --quiet -p dpgate-{name} --lib --crate-type cdylib --features dynamic"),
    );
    target().join(format!("debug/libdpgate_{name}.so"))
}

/// Every byte on both wires, through start, PKW, a trip, a lost drive and a lost master.
fn transcript(plugin: &Factory, profile: &str, controls: &[u16], requests: [[u16; 4]; 2]) -> Vec<Vec<u8>> {
    // Two stations of one plugin, told different things.
    let mut rig = Rig::new([3, 4].map(|address| {
        let (setup, checker) =
            (Setup::new(dpgate_profiles::builtin(profile).unwrap(), address), plugin.clone());
        let (drive, instance) = (Drive::new(profile, address).unwrap(), plugin.create(&setup).unwrap());
        Member::from_parts(&setup, drive, plugin.description(), instance, move |bytes| {
            checker.check_parameters(bytes)
        })
    }));
    let length = plugin.description().modules[0].layout().unwrap().output_bytes() / 2;
    let mut log = vec![rig.connect_with(3, &[9; 5], &[0x77]), rig.connect(3), rig.connect(4)];
    let mut hold = |rig: &mut Rig, pkw: [u16; 4], control: u16| {
        for (address, setpoint) in [(3, 2000), (4, 1000)] {
            rig.set_outputs(address, &[&pkw[..], &[control, setpoint], &[0; 10]].concat()[..length]);
        }
        rig.run(3000);
        log.extend([3, 4].map(|address| [bytes(rig.inputs(address)), rig.diagnosis(address)].concat()));
    };
    controls.iter().for_each(|&control| hold(&mut rig, [0; 4], control));
    let speeds = [3, 4].map(|address| rig.drive(address).motor().target_hz);
    assert!(speeds[1] > 0.0 && (speeds[0] - 2.0 * speeds[1]).abs() < 0.05, "{profile}: {speeds:?}");
    let run = controls[controls.len() - 1];
    requests.into_iter().for_each(|pkw| hold(&mut rig, pkw, run));
    let now = rig.now();
    rig.drive(3).trip(1, now);
    for connected in [false, true] {
        rig.drive(4).set_connected(connected);
        hold(&mut rig, [0; 4], run);
    }
    rig.vanish(4);
    rig.run(1000);
    assert!(!rig.drive(4).motor().commanded_to_run);
    log.extend(rig.take_traffic().into_iter().flat_map(|traffic| [traffic.request, traffic.reply]));
    log
}

#[test]
fn a_plugin_gives_the_same_bytes_linked_in_and_loaded() {
    let paged = [[0x1003, 0, 0, 0], [0x202D, 0x8000, 0, 2]];
    for (linked, profile, controls, requests) in [
        (Factory::of::<dpgate_delta::Delta>(), "delta-vfd-m", &[0x0001, 0x0012][..], paged),
        (Factory::of::<dpgate_shihlin::Shihlin>(), "shihlin-pd301", &[0, 2], paged),
        (Factory::of::<dpgate_hd1::Hd1>(), "imo-hd1", &[5, 0x0101], [[1, 4, 0, 0], [2, 0x0F0E, 0, 8]]),
        (
            Factory::of::<dpgate_profidrive::Profidrive>(),
            "siemens-v20",
            &[0x047E, 0x047F],
            [[0x1396, 0, 0, 0], [0x63B3, 0, 0, 0]],
        ),
    ] {
        let linked = linked.unwrap();
        let loaded = Factory::load(built_in_library(linked.description().name)).unwrap();
        assert_eq!((loaded.description(), loaded.legend()), (linked.description(), linked.legend()));
        assert!(
            transcript(&loaded, profile, controls, requests)
                == transcript(&linked, profile, controls, requests),
            "{profile}"
        );
    }
}

#[test]
fn a_bad_library_is_named_and_twins_are_never_chosen_between() {
    let with = |keys: &str| {
        format!(
            "plugin_dirs = [\"plugins\"]\n{}",
            config("a".as_ref(), "b".as_ref(), &format!("profile = \"delta-vfd-b\"\n{keys}"))
        )
    };
    let site = Site::new(with(""));
    site.write("plugins/libjunk.so", "not a library");
    let (status, _, log) = outcome(&mut site.command("check"));
    assert!(status == 0 && log.contains("not loaded") && log.contains("libjunk.so"), "{log}");

    site.write("plugins/libtwin.so", std::fs::read(built_in_library("delta")).unwrap());
    let (status, _, log) = outcome(&mut site.command("check"));
    assert!(status == 2 && log.contains("two plugins are named \"delta\""), "{log}");
    for (choice, origin) in [("builtin:delta", "PD-01 (built in)"), ("libtwin.so", "plugins/libtwin.so)")] {
        site.write("dpgate.toml", with(&format!("plugin = \"{choice}\"")));
        assert!(succeed(&mut site.command("check")).contains(origin));
    }
}

#[test]
fn a_generated_plugin_runs_a_motor_and_its_panic_fails_only_its_own_station() {
    let (bus, line) = (Pty::open().unwrap(), Pty::open().unwrap());
    let stations = "profile = \"delta-vfd-b\"\nplugin = \"my-card\"\n[stations.fan]\naddress = 4\nunit = 2\nprofile = \"delta-vfd-b\"";
    let site =
        Site::new(format!("plugin_dirs = [\"plugins\"]\n{}", config(bus.path(), line.path(), stations)));
    let project = site.dir.path().join("my-card");
    succeed(dpgate().args(["new", "plugin"]).arg(&project).arg("--dpgate").arg(workspace()));
    // The versions that the workspace has already fetched.
    std::fs::copy(workspace().join("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    cargo(&project, "test --quiet");

    let source = std::fs::read_to_string(project.join("src/lib.rs")).unwrap();
    let anchor = "let &[control, speed] = pzd else { return };";
    std::fs::write(
        project.join("src/lib.rs"),
        source.replace(anchor, &format!("{anchor} assert!(speed != 666);")),
    )
    .unwrap();
    cargo(&project, "build --quiet");
    site.write("plugins/libmy_card.so", std::fs::read(target().join("debug/libmy_card.so")).unwrap());
    assert!(succeed(site.command("gsd").args(["--station", "pump"])).contains("Ident_Number = 0x4E57"));

    let drives = drives(&line, [("delta-vfd-b", 1), ("delta-vfd-b", 2)]);
    let gateway = Running::gateway(&site);
    let plc = plc(&bus, [Slave::new(3, 0x4E57, &[], &[0xF1], 4, 4), card("delta", 4)]);
    plc.set_outputs(3, &bytes(&[0x0001, 1000]));
    plc.set_outputs(4, &bytes(&[0, 0, 0, 0, 0x0012, 2000]));
    wait_for("both motors", || words(&plc.inputs(3)) == [1, 1000] && motor(&drives, 2).target_hz == 20.0);

    plc.set_outputs(3, &bytes(&[0x0001, 666]));
    wait_for("the stop", || !motor(&drives, 1).commanded_to_run);
    wait_for("the diagnosis", || {
        plc.diagnosis(3).is_some_and(|diagnosis| diagnosis.extended == [3, 0xFF, 0])
    });
    gateway.wait_for_log("pump (address 3): the plugin has failed");
    plc.set_outputs(4, &bytes(&[0, 0, 0, 0, 0x0012, 3000]));
    wait_for("the other motor to follow", || motor(&drives, 2).target_hz == 30.0);
}
