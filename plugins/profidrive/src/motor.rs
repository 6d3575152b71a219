//! Turns "run at this speed" and "stop like this" into the profile's writes, in a safe order.

use crate::heading::Course;
use crate::run::Run;
use crate::status::Status;
use dpgate_core::plugin::{Drive, Link, Writes};
use dpgate_core::profile::{Action, Fact, Profile, Scaled};

#[derive(Clone, Debug)]
pub(crate) struct Motor {
    /// The part of the profile that has the actions.
    pub(crate) actions: Profile<'static>,
    setpoint: Scaled,
    /// The highest frequency, in 0.01 Hz.
    max: u16,
    reverses: bool,
    /// The command named in the last call.
    command: Action,
    /// The frequency named with the last run command; negative only for a signed setpoint.
    frequency: i32,
    /// The last run command was the reverse one.
    reverse: bool,
    /// The next step waits for the drive to have taken the last.
    waiting: bool,
    /// During that wait the drive has refused something, which would make the wait endless.
    obstructed: bool,
    /// What the drive has shown since the run command.
    run: Run,
    /// The drive's status may still be that of a coast.
    coasted: bool,
}

impl Motor {
    pub(crate) fn new(profile: Profile<'static>, setpoint: Scaled, max: u16) -> Self {
        Self {
            actions: profile.part(|fact| matches!(fact, Fact::Step(..))),
            setpoint,
            max,
            reverses: setpoint.signed || profile.can(Action::Reverse),
            command: Action::Stop,
            frequency: 0,
            reverse: false,
            waiting: false,
            obstructed: false,
            run: Run::Starting,
            coasted: false,
        }
    }

    /// Takes the drive's status, before anything is decided.
    pub(crate) fn watch(&mut self, status: &Status, drive: &Drive<'_>) {
        if self.is_commanded() {
            self.run.follow(self.course(), status, drive);
        }
        self.coasted = self.command == Action::Coast || (self.coasted && !(drive.settled && drive.fresh));
    }

    pub(crate) fn has_stopped_by_itself(&self) -> bool {
        self.is_commanded() && self.run == Run::Ended
    }

    /// It has taken its run command, and shows no sign of running.
    pub(crate) fn fails_to_start(&self) -> bool {
        self.is_commanded() && self.run == Run::Stalled
    }

    pub(crate) fn has_coasted(&self) -> bool {
        self.coasted
    }

    /// The nearest frequency that the drive can run at.
    pub(crate) fn limit(&self, frequency: i32) -> i32 {
        let max = i32::from(self.max);
        frequency.min(max).max(if self.reverses { -max } else { 0 })
    }

    pub(crate) fn course(&self) -> Course {
        Course { reverse: self.reverse || self.frequency < 0, size: self.frequency.abs() }
    }

    /// Whether the drive has been told to stop, and has since reported that it has.
    pub(crate) fn has_stopped(&self, status: &Status, drive: &Drive<'_>) -> bool {
        !self.is_commanded() && drive.fresh && status.running == Some(false)
    }

    /// Some drives obey a start only after their ordinary stop, so that follows every other stop.
    pub(crate) fn may_start(&self) -> bool {
        urgency(self.command) == 0
    }

    /// Whether writes that are not about motion must be left out, so that the drive can settle.
    pub(crate) fn is_obstructed(&self) -> bool {
        self.obstructed
    }

    /// Learns that the engine has sent the ordinary stop.
    pub(crate) fn stopped(&mut self) {
        if self.is_commanded() || self.command == Action::Coast {
            self.command = Action::Stop;
            self.waiting = false;
        }
    }

    /// Stops with `how`, or its nearest. A more urgent stop stays in force until it has worked.
    pub(crate) fn stop(&mut self, how: Action, status: &Status, drive: &Drive<'_>, writes: &mut Writes) {
        let how = self.actions.nearest(how);
        let is_done = drive.settled && self.has_stopped(status, drive);
        self.wait(urgency(self.command) > urgency(how) && !is_done, drive);
        if !self.waiting {
            self.command = how;
        }
        writes.act(self.actions, self.command);
    }

    /// The PLC begins a jog, which asks for a start as plainly as a new ON.
    pub(crate) fn begin_jog(&mut self) {
        if self.run == Run::Quiet {
            self.run = Run::Starting;
        }
    }

    /// Runs at a frequency that is within the [`limit`](Self::limit).
    pub(crate) fn run(&mut self, frequency: i32, drive: &Drive<'_>, writes: &mut Writes) {
        if !self.is_commanded() {
            self.run = Run::Starting;
        }
        if self.setpoint.signed {
            self.frequency = frequency;
            self.wait(false, drive);
        } else {
            self.approach(frequency, drive);
        }
        self.command = if self.reverse { Action::Reverse } else { Action::Forward };
        let largest = if self.setpoint.signed { i16::MAX as u16 } else { u16::MAX };
        let saturated = if self.frequency < 0 { i16::MIN as u16 } else { largest };
        writes.set(self.setpoint.register, self.setpoint.encode(self.frequency).unwrap_or(saturated));
        writes.act(self.actions, self.command);
    }

    /// Size and direction are two writes, and between them the drive heads for a mixture of old
    /// and new. So a reversal takes three steps: the lesser size, the direction, the new size.
    fn approach(&mut self, frequency: i32, drive: &Drive<'_>) {
        let size = frequency.abs();
        let reverse = if size == 0 { self.reverse } else { frequency < 0 };
        let must_turn = reverse != self.reverse;
        let is_turning = self.waiting && !drive.settled;
        self.wait(self.is_commanded() && (must_turn || is_turning), drive);
        if !self.waiting {
            self.frequency = size;
            self.reverse = reverse;
            return;
        }
        // If the drive refuses even the lesser size, it will take 0, which is on the way.
        let lesser = if self.obstructed { 0 } else { self.frequency.min(size) };
        if must_turn && self.run.may_have_stopped(drive) {
            // The other direction is a run command, and would start it without a new ON.
            self.run = Run::Ended;
        } else if lesser == self.frequency && drive.settled {
            self.reverse = reverse;
        }
        self.frequency = lesser;
    }

    fn wait(&mut self, waiting: bool, drive: &Drive<'_>) {
        let is_refused = self.waiting && !drive.settled && matches!(drive.link, Link::Exception(_));
        self.obstructed = waiting && (self.obstructed || is_refused);
        self.waiting = waiting;
    }

    pub(crate) fn is_commanded(&self) -> bool {
        matches!(self.command, Action::Forward | Action::Reverse)
    }
}

/// OFF2 goes before OFF3, and that before anything else.
fn urgency(action: Action) -> u8 {
    match action {
        Action::Coast => 2,
        Action::QuickStop => 1,
        _ => 0,
    }
}
