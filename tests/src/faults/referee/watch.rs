//! One station: what is known of it, and the guarantees that are judged at it.

use super::bounds::Bounds;
use super::clock::Clock;
use super::drive::DriveView;
use super::event::{Breach, Event, Scene};
use super::inhibit::Inhibit;
use super::inputs_true::InputsTrue;
use super::master::{Master, News};
use super::no_surprise_start::NoSurpriseStart;
use super::no_surprise_stop::NoSurpriseStop;
use super::once::Once;
use super::outputs_arrive::OutputsArrive;
use super::reach::Reach;
use super::stop_arrives::StopArrives;
use crate::faults::plant::{Card, Plant, Station};
use crate::faults::{Time, Violation};
use dpgate_sim::drive::Drive;
use std::time::Duration;

/// So many changes of the outputs wait for a drive side that stands still.
const BACKLOG: u32 = 32;

/// What the stations of a line share.
pub(super) struct Line {
    pub(super) clock: Clock,
    pub(super) bounds: Bounds,
    pub(super) violations: Vec<Violation>,
}

impl Line {
    /// Only the first breach of each clause at each station is kept.
    pub(super) fn record(&mut self, guarantee: u8, address: u8, Breach(clause, seen): Breach) {
        if !self.violations.iter().any(|known| known.clause == clause && known.address == address) {
            let at = Duration::from_micros(self.clock.now);
            self.violations.push(Violation { guarantee, clause, address, at, seen });
        }
    }
}

/// The part that starts afresh with each gateway.
struct Guarantees {
    inhibit: Inhibit,
    stop_arrives: StopArrives,
    no_surprise_start: NoSurpriseStart,
    no_surprise_stop: NoSurpriseStop,
    outputs_arrive: OutputsArrive,
    inputs_true: InputsTrue,
    once: Once,
}

impl Guarantees {
    fn new(worked: Time, fair: Time, drive: &DriveView) -> Self {
        Self {
            inhibit: Inhibit::new(fair),
            stop_arrives: StopArrives::default(),
            no_surprise_start: NoSurpriseStart::default(),
            no_surprise_stop: NoSurpriseStop::default(),
            outputs_arrive: OutputsArrive::new(fair),
            inputs_true: InputsTrue::new(worked, fair),
            once: Once::new(drive.eeprom_writes),
        }
    }
}

pub(super) struct Watch<'a> {
    pub(super) station: &'a Station,
    pub(super) master: Master,
    pub(super) drive: DriveView,
    pub(super) reach: Reach,
    /// A stop may have fallen due since the last was sent.
    pub(super) has_new_stop: bool,
    index: usize,
    guarantees: Guarantees,
    /// The changes since the drive side began to stand still.
    backlog: u32,
}

impl<'a> Watch<'a> {
    pub(super) fn new(plant: &'a Plant, index: usize, drive: &Drive) -> Self {
        let station = &plant.stations[index];
        let drive = DriveView::new(station, drive);
        let guarantees = Guarantees::new(0, 0, &drive);
        Self {
            station,
            master: Master::new(plant, station, 0),
            drive,
            reach: Reach::default(),
            has_new_stop: false,
            index,
            guarantees,
            backlog: 0,
        }
    }

    pub(super) fn gateway_starts(&mut self, plant: &Plant, clock: &Clock) {
        self.master = Master::new(plant, self.station, clock.now);
        self.reach.gateway_starts();
        self.guarantees = Guarantees::new(clock.worked(), clock.fair(self.index), &self.drive);
    }

    pub(super) fn tell_news(&mut self, news: News, line: &mut Line) {
        let event = match &news {
            News::Nothing => return,
            News::StartUp => Event::StartUp,
            News::Outputs { words, before } => Event::Outputs { words, before: before.as_ref() },
            &News::Loss { owes_stop, is_clear } => Event::Loss { owes_stop, is_clear },
        };
        self.tell(event, line);
        let is_change = !matches!(event, Event::Outputs { words, before } if before == Some(words));
        self.backlog = if line.clock.is_stalled() { self.backlog + u32::from(is_change) } else { 0 };
        if self.backlog > BACKLOG {
            self.tell(Event::Overrun, line);
        }
    }

    pub(super) fn tell(&mut self, event: Event<'_>, line: &mut Line) {
        let fair = line.clock.fair(self.index);
        self.reach.advance(line.clock.now, fair);
        if matches!(event, Event::StartUp | Event::Loss { .. } | Event::Ended { answered: false, .. }) {
            self.drive.forget_sent();
        }
        self.has_new_stop |= match event {
            Event::Loss { owes_stop, .. } => owes_stop,
            Event::Outputs { words, before } => before.is_none_or(|before| before.pzd[0] != words.pzd[0]),
            _ => false,
        };
        let all = &mut self.guarantees;
        let mut scene = Scene {
            station: self.station,
            master: &self.master,
            drive: &self.drive,
            reach: &self.reach,
            bounds: &line.bounds,
            clock: &line.clock,
            fair,
            may_be_inhibited: false,
        };
        if self.station.card == Card::Profidrive {
            all.inhibit.see(event, &scene);
            scene.may_be_inhibited = all.inhibit.is_possible();
        }
        let verdicts = [
            all.stop_arrives.see(event, &scene),
            all.no_surprise_start.see(event, &scene, all.stop_arrives.is_owed()),
            all.no_surprise_stop.see(event, &scene, all.stop_arrives.is_owed()),
            all.outputs_arrive.see(event, &scene),
            all.inputs_true.see(event, &scene),
            all.once.see(event, &scene),
        ];
        for (verdict, guarantee) in verdicts.into_iter().zip(1..) {
            if let Err(breach) = verdict {
                line.record(guarantee, self.station.address, breach);
            }
        }
    }
}
