//! When an exiting line gives up on the stops that it still owes.

use crate::config;
use dpgate_core::engine::Station;
use dpgate_core::modbus::{Operation, Request};
use dpgate_core::plugin::Plugin;
use dpgate_core::time::{Duration, Instant};

/// How long an exit repeats stops that fail. With ordinary drives the process has 2 s in all.
pub(crate) const EXIT_PATIENCE: Duration = Duration::from_millis(1700);

type Engine = Station<Box<dyn Plugin>>;

/// The most that an exit goes on beyond its patience: a whole time-out for the request under way,
/// and for each write of each stop.
pub(crate) fn overtime(line: &config::Line, stations: &[Engine]) -> Duration {
    let gap = line.scheduler(stations).gap();
    let stops = stations.iter().flat_map(|station| {
        station.stop_operations().map(|operation| {
            line.wire().time(operation.request_len() + operation.reply_len()) + station.timeout() + gap
        })
    });
    let (sum, longest) =
        stops.fold((Duration::ZERO, Duration::ZERO), |(sum, longest), time| (sum + time, longest.max(time)));
    longest + sum
}

/// The writes that one drive has been sent while it was owed a stop.
#[derive(Clone, Copy, Default)]
struct Attempts {
    sent: usize,
    taken_in_a_row: usize,
}

impl Attempts {
    /// A drive that has taken a whole stop and is still owed one waits for what is switched off after it.
    fn have_failed(self, station: &Engine) -> bool {
        let steps = station.stop_operations().count();
        self.sent >= steps && self.taken_in_a_row < steps
    }
}

/// Every method takes the line's stations, always the same ones in the same order.
pub(super) struct Exit {
    units: Vec<u8>,
    attempts: Vec<Attempts>,
    /// The station whose stop is on the wire.
    under_way: Option<usize>,
    overtime: Duration,
    /// `NEVER` until the line exits.
    patient_until: Instant,
    is_in_overtime: bool,
}

impl Exit {
    pub(super) fn new(line: &config::Line, stations: &[Engine], units: Vec<u8>) -> Self {
        Self {
            units,
            attempts: vec![Attempts::default(); stations.len()],
            under_way: None,
            overtime: overtime(line, stations),
            patient_until: Instant::NEVER,
            is_in_overtime: false,
        }
    }

    pub(super) fn overtime(&self) -> Duration {
        self.overtime
    }

    pub(super) fn has_begun(&self) -> bool {
        self.patient_until != Instant::NEVER
    }

    /// Begins the exit, or shortens its patience.
    pub(super) fn begin(&mut self, stations: &[Engine], patient_until: Instant) {
        if !self.has_begun() {
            // Only a lost drive's earlier attempts count, since its next may be a long way off.
            for (attempts, station) in self.attempts.iter_mut().zip(stations) {
                if !station.link().is_lost() {
                    *attempts = Attempts::default();
                }
            }
        }
        self.patient_until = self.patient_until.min(patient_until);
    }

    pub(super) fn note_request(&mut self, stations: &[Engine], request: &Request) {
        let is_write = !matches!(request.operation, Operation::Read(..));
        let station = self.units.iter().position(|&unit| unit == request.unit);
        self.under_way = station.filter(|&index| is_write && stations[index].owes_stop());
    }

    /// Call once the engine has had the outcome.
    pub(super) fn note_outcome(&mut self, stations: &[Engine], is_taken: bool) {
        if let Some(index) = self.under_way.take() {
            let attempts = &mut self.attempts[index];
            attempts.sent += 1;
            attempts.taken_in_a_row = if is_taken { attempts.taken_in_a_row + 1 } else { 0 };
        }
        for (attempts, station) in self.attempts.iter_mut().zip(stations) {
            if !station.owes_stop() {
                *attempts = Attempts::default();
            }
        }
    }

    pub(super) fn wake_at(&self) -> Instant {
        if self.is_in_overtime { self.patient_until + self.overtime } else { self.patient_until }
    }

    /// Once the patience is over, only a stop that has yet to be tried keeps the line going.
    pub(super) fn is_over(&mut self, stations: &[Engine], is_open: bool, now: Instant) -> bool {
        let mut owed = self.attempts.iter().zip(stations).filter(|(_, station)| station.owes_stop());
        self.is_in_overtime = now >= self.patient_until;
        if !self.is_in_overtime {
            return self.has_begun() && owed.next().is_none();
        }
        !is_open || now >= self.wake_at() || owed.all(|(attempts, station)| attempts.have_failed(station))
    }
}
