//! Puts a plugin through the guarantees that keep a motor safe, in the real gateway on a virtual clock.
//!
//! ```
//! # use dpgate_core::{plugin::Plugin, profile::Profile};
//! use dpgate_sim::conformance::Conformance;
//!
//! # fn test<MyPlugin: Plugin + 'static>(profile: Profile<'static>) {
//! Conformance::new::<MyPlugin>(profile).run(&[&[0x0002, 2500]]).stop(&[0x0001, 2500]).check();
//! # }
//! ```
//!
//! Guarantee 7 is left out, since no answer of a plugin bears on it.

use crate::drive::Drive;
use crate::rig::{Member, Rig, Traffic};
use dpgate_core::plugin::{Description, Layout, Objection, Pkw, Plugin, Session, Setup};
use dpgate_core::profile::{Profile, Write};

const ADDRESS: u8 = 3;
/// How long each step's outputs are held, in milliseconds.
const HOLD: u64 = 3000;

const EXT_DIAG: u8 = 0x08;
const STAT_DIAG: u8 = 0x02;

type Verdict = Result<(), String>;

macro_rules! require {
    ($condition:expr, $($seen:tt)+) => {
        if !$condition {
            return Err(format!($($seen)+));
        }
    };
}

mod checks;

/// A conformance test of one plugin with one profile.
#[must_use = "nothing is tested until `check` is called"]
pub struct Conformance {
    description: &'static Description,
    make_plugin: fn(&Setup) -> Result<Box<dyn Plugin>, Objection>,
    check_parameters: fn(&[u8]) -> Result<(), Objection>,
    make_drive: Box<dyn Fn() -> Drive>,
    setup: Setup,
    parameters: Vec<u8>,
    module: usize,
    run: Vec<Vec<u16>>,
    stop: Option<Vec<u16>>,
    read: Option<(Pkw, u16)>,
    write: Option<(Pkw, Write)>,
}

impl Conformance {
    /// A test with the default parameters, the first module and [`Drive::from_profile`].
    pub fn new<P: Plugin + 'static>(profile: Profile<'static>) -> Self {
        Self {
            description: P::description(),
            make_plugin: |setup| Ok(Box::new(P::new(setup)?)),
            check_parameters: P::check_parameters,
            make_drive: Box::new(move || Drive::from_profile(profile, 1)),
            setup: Setup::new(profile, ADDRESS),
            parameters: P::description().default_parameters().collect(),
            module: 0,
            run: Vec::new(),
            stop: None,
            read: None,
            write: None,
        }
    }

    /// The PZD output words that start the motor, step by step. Words left out are 0.
    pub fn run(mut self, steps: &[&[u16]]) -> Self {
        self.run = steps.iter().map(|words| words.to_vec()).collect();
        self
    }

    /// The PZD output words that stop it.
    pub fn stop(mut self, words: &[u16]) -> Self {
        self.stop = Some(words.to_vec());
        self
    }

    /// Makes the drive, afresh for each check.
    pub fn drive(mut self, make: impl Fn() -> Drive + 'static) -> Self {
        self.make_drive = Box::new(make);
        self
    }

    /// The station's [options](Setup::options).
    pub fn options(mut self, options: &'static str) -> Self {
        self.setup.options = options;
        self
    }

    /// Set_Prm's user bytes.
    pub fn parameters(mut self, bytes: &[u8]) -> Self {
        self.parameters = bytes.to_vec();
        self
    }

    /// The module, by its index in the description.
    pub fn module(mut self, index: usize) -> Self {
        self.module = index;
        self
    }

    /// A PKW request that reads `register`, which must be able to hold 10 and 20.
    pub fn parameter_read(mut self, request: Pkw, register: u16) -> Self {
        self.read = Some((request, register));
        self
    }

    /// A PKW request that writes `value` to `register`. It is sent beside the words that stop.
    pub fn parameter_write(mut self, request: Pkw, register: u16, value: u16) -> Self {
        self.write = Some((request, Write { register, value }));
        self
    }

    /// Runs every check.
    ///
    /// # Panics
    ///
    /// At the first that fails, with the guarantee and what was seen.
    #[track_caller]
    pub fn check(self) {
        for (name, check) in checks::ALL {
            if let Err(seen) = check(&self) {
                panic!("plugin \"{}\" fails {name}: {seen}", self.description.name);
            }
        }
    }
}

/// What the checks share. All but the first check rely on the first having passed.
impl Conformance {
    fn layout(&self) -> Layout {
        self.description.modules.get(self.module).and_then(|module| module.layout()).unwrap_or_default()
    }

    fn plugin(&self) -> Result<Box<dyn Plugin>, String> {
        (self.make_plugin)(&self.setup).map_err(|objection| format!("`new` objects: {objection}"))
    }

    fn configured(&self) -> Result<Box<dyn Plugin>, String> {
        let mut plugin = self.plugin()?;
        plugin.configure(&Session::new(&self.parameters, self.module, self.layout(), 19_200));
        Ok(plugin)
    }

    fn run_words(&self) -> &[u16] {
        self.run.last().map_or(&[], Vec::as_slice)
    }

    fn stop_words(&self) -> &[u16] {
        self.stop.as_deref().unwrap_or_default()
    }

    fn telegram(&self, pkw: Pkw, pzd: &[u16]) -> Vec<u16> {
        let mut words = [if self.layout().has_pkw() { &pkw[..] } else { &[] }, pzd].concat();
        words.resize(self.layout().output_bytes() / 2, 0);
        words
    }

    /// Holds these outputs for a while, and returns the writes meanwhile.
    fn hold(&self, rig: &mut Rig, pkw: Pkw, pzd: &[u16]) -> Vec<Write> {
        rig.take_traffic();
        rig.set_outputs(ADDRESS, &self.telegram(pkw, pzd));
        writes_within(rig, HOLD)
    }

    fn started(&self) -> Result<Rig, String> {
        let (drive, plugin) = ((self.make_drive)(), self.plugin()?);
        Ok(Rig::new([Member::from_parts(
            &self.setup,
            drive,
            self.description,
            plugin,
            self.check_parameters,
        )]))
    }

    fn connected(&self) -> Result<Rig, String> {
        let mut rig = self.started()?;
        let identifiers = self.description.modules[self.module].identifiers;
        let diagnosis = rig.connect_with(ADDRESS, &self.parameters, identifiers);
        require!(diagnosis[0] & !EXT_DIAG == 0, "the slave is not ready: {:?}", rig.take_events());
        // A master sends no outputs until the inputs have been read.
        let mut waited = 0;
        while rig.diagnosis(ADDRESS)[1] & STAT_DIAG != 0 && waited < HOLD {
            rig.run(10);
            waited += 10;
        }
        Ok(rig)
    }

    fn running(&self) -> Result<Rig, String> {
        let mut rig = self.connected()?;
        let writes: Vec<_> = self.run.iter().flat_map(|words| self.hold(&mut rig, [0; 4], words)).collect();
        require!(runs(&mut rig), "the words that run do not start the motor; written: {}", list(&writes));
        let diagnosis = rig.diagnosis(ADDRESS);
        require!(
            diagnosis[0] == 0 && diagnosis[1] & STAT_DIAG == 0,
            "all is well, yet the diagnosis is {diagnosis:02X?}"
        );
        Ok(rig)
    }

    fn require_stop(&self, rig: &mut Rig, writes: &[Write], when: &str) -> Verdict {
        let stopped = writes.iter().any(|&write| self.setup.profile.effect(write).stop);
        require!(stopped, "{when}, the drive got nothing that its profile calls a stop: {}", list(writes));
        require!(!runs(rig), "{when}, the motor runs on; written: {}", list(writes));
        Ok(())
    }
}

fn runs(rig: &mut Rig) -> bool {
    rig.drive(ADDRESS).motor().commanded_to_run
}

fn write_of(traffic: &Traffic) -> Option<Write> {
    traffic.write().map(|(register, value)| Write { register, value })
}

fn writes_within(rig: &mut Rig, millis: u64) -> Vec<Write> {
    rig.run(millis);
    rig.take_traffic().iter().filter_map(write_of).collect()
}

fn list(writes: &[Write]) -> String {
    let shown: Vec<_> =
        writes.iter().take(8).map(|w| format!("{:#06X} = {:#06X}", w.register, w.value)).collect();
    if shown.is_empty() { "nothing".into() } else { shown.join(", ") }
}
