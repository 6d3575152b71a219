//! A board on a virtual clock, with a master on one bus and simulated VFD-Bs on the other.
//!
//! Its wires panic if a character leaves while the driver is off, or the driver outstays the frame.

use dpgate_mcu::{Board, Colour, DpPort, DrivePort, Fault, Format, Runner, Shared, Timer, Uart, Wake};
use dpgate_sim::drive::{Drive, Motor, Request, take_request};
use embedded_hal::digital::{self, OutputPin};
use embedded_hal_nb::nb;
use embedded_hal_nb::serial::{self, ErrorKind};
use std::cell::{Cell, RefCell, RefMut};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

/// The counter wraps 0.4 s after the start.
const COUNTER_START: u32 = u32::MAX - 400_000;
const MILLI: u64 = 1_000_000;

/// Times are in nanoseconds.
#[derive(Default)]
struct Clock {
    now: Cell<u64>,
    alarm: Cell<Option<u64>>,
    feeds: Cell<u32>,
    lamps: Cell<Option<(Colour, Colour)>>,
}

#[derive(Clone, Default)]
struct Chip(Rc<Clock>);

impl Timer for Chip {
    fn micros(&self) -> u32 {
        COUNTER_START.wrapping_add((self.0.now.get() / 1000) as u32)
    }

    fn set_alarm(&mut self, micros: u32) {
        assert!((1..=1000).contains(&micros));
        self.0.alarm.set(Some(self.0.now.get() + u64::from(micros) * 1000));
    }
}

impl Board for Chip {
    fn micros(&self) -> u32 {
        Timer::micros(self)
    }

    fn feed_watchdog(&mut self) {
        self.0.feeds.set(self.0.feeds.get() + 1);
    }

    fn show(&mut self, net: Colour, sp: Colour) {
        self.0.lamps.set(Some((net, sp)));
    }
}

/// A UART with a shift register and one buffer each way, and its transceiver.
#[derive(Default)]
pub(crate) struct Wire {
    pub(crate) echoes: bool,
    /// The transmitter has hung.
    pub(crate) stuck: bool,
    /// Which characters of the next frame arrive with a parity error.
    pub(crate) damage: Range<usize>,
    pub(crate) baud: u32,
    wake: Option<Wake>,
    driving_since: Option<u64>,
    last_start: u64,
    arriving: VecDeque<(u64, Result<u8, ErrorKind>)>,
    leaving: VecDeque<(u64, u8)>,
    sent: Vec<u8>,
}

fn bits(count: f64, baud: u32) -> u64 {
    (count * 1e9 / f64::from(baud)) as u64
}

impl Wire {
    /// Returns when the frame ends. Each character is reported in the middle of its stop bit.
    fn deliver(&mut self, frame: &[u8], start: u64, baud: u32) -> u64 {
        let damage = std::mem::take(&mut self.damage);
        for (index, &byte) in frame.iter().enumerate() {
            let good = baud == self.baud && !damage.contains(&index);
            let at = start + bits(11.0 * index as f64 + 10.5, baud);
            self.arriving.push_back((at, if good { Ok(byte) } else { Err(ErrorKind::Parity) }));
        }
        start + bits(11.0 * frame.len() as f64, baud)
    }

    fn next_event(&self) -> Option<u64> {
        let leaves = self.leaving.front().filter(|_| !self.stuck).map(|&(at, _)| at);
        leaves.into_iter().chain(self.arriving.front().map(|&(at, _)| at)).min()
    }

    /// Says whether the UART's interrupt is raised.
    fn advance(&mut self, now: u64) -> bool {
        if let Some(&(_, byte)) = self.leaving.front().filter(|&&(at, _)| at <= now && !self.stuck) {
            assert!(self.driving_since.is_some(), "the driver was released too soon");
            self.leaving.pop_front();
            self.sent.push(byte);
        }
        self.arriving.front().is_some_and(|&(at, _)| at <= now)
            || self.wake == Some(Wake::Writable) && self.leaving.len() < 2
            || self.wake == Some(Wake::Complete) && self.leaving.is_empty()
    }
}

#[derive(Clone)]
struct Port(Rc<RefCell<Wire>>, Chip);

impl Port {
    fn wire(&self) -> (RefMut<'_, Wire>, u64) {
        (self.0.borrow_mut(), self.1.0.now.get())
    }

    fn serve(&self, mut handler: impl FnMut()) {
        while self.0.borrow_mut().advance(self.1.0.now.get()) {
            handler();
        }
        let (wire, _) = self.wire();
        assert_eq!(wire.driving_since.is_some(), !wire.leaving.is_empty(), "driving is not sending");
    }
}

impl serial::ErrorType for Port {
    type Error = ErrorKind;
}

impl serial::Read for Port {
    fn read(&mut self) -> nb::Result<u8, ErrorKind> {
        let (mut wire, now) = self.wire();
        let &(_, byte) = wire.arriving.front().filter(|&&(at, _)| at <= now).ok_or(nb::Error::WouldBlock)?;
        wire.arriving.pop_front();
        Ok(byte?)
    }
}

impl serial::Write for Port {
    fn write(&mut self, byte: u8) -> nb::Result<(), ErrorKind> {
        let (mut wire, now) = self.wire();
        if wire.leaving.len() == 2 {
            return Err(nb::Error::WouldBlock);
        }
        let (start, baud) = (wire.leaving.back().map_or(now, |&(at, _)| at), wire.baud);
        wire.leaving.push_back((start + bits(11.0, baud), byte));
        if wire.echoes {
            wire.deliver(&[byte], start, baud);
        }
        Ok(())
    }

    fn flush(&mut self) -> nb::Result<(), ErrorKind> {
        if self.wire().0.leaving.is_empty() { Ok(()) } else { Err(nb::Error::WouldBlock) }
    }
}

impl Uart for Port {
    fn configure(&mut self, format: Format) {
        self.wire().0.baud = format.baud;
    }

    fn wake_on(&mut self, wake: Wake) {
        self.wire().0.wake = Some(wake);
    }
}

impl digital::ErrorType for Port {
    type Error = Infallible;
}

impl OutputPin for Port {
    fn set_low(&mut self) -> Result<(), Infallible> {
        self.wire().0.driving_since = None;
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        let (mut wire, now) = self.wire();
        wire.driving_since = Some(now);
        wire.last_start = now;
        Ok(())
    }
}

struct Lock<T>(RefCell<T>);

impl<T> Shared<T> for Lock<T> {
    fn lock<R>(&self, visit: impl FnOnce(&mut T) -> R) -> R {
        visit(&mut self.0.borrow_mut())
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Bus {
    Dp,
    Drive,
}

/// All that goes on while the main loop is busy.
struct Hardware {
    chip: Chip,
    ports: [Port; 2],
    dp_port: Lock<DpPort<Port, Port, Chip>>,
    drive_port: Lock<DrivePort<Port, Port>>,
    drives: RefCell<Vec<Drive>>,
    requests: RefCell<Vec<Request>>,
    alarm_works: Cell<bool>,
    /// How long the main loop works before each of its visits to the DP port.
    work_per_visit: Cell<u64>,
}

impl Hardware {
    fn now(&self) -> u64 {
        self.chip.0.now.get()
    }

    /// Goes on to the next event, or to `end`, and runs the interrupts that are raised.
    fn step(&self, end: u64) {
        let wires = self.ports.each_ref().map(|port| port.wire().0.next_event());
        let next = wires.into_iter().flatten().chain(self.chip.0.alarm.get()).fold(end, u64::min);
        let now = next.min(self.now() + MILLI);
        self.chip.0.now.set(now);
        if self.chip.0.alarm.get().is_some_and(|at| at <= now) {
            self.chip.0.alarm.set(None);
            if self.alarm_works.get() {
                self.dp_port.lock(DpPort::on_alarm);
            }
        }
        self.ports[0].serve(|| self.dp_port.lock(DpPort::on_uart));
        self.ports[1].serve(|| self.drive_port.lock(DrivePort::on_uart));

        let (mut wire, _) = self.ports[1].wire();
        let Some(request) = take_request(&mut wire.sent) else { return };
        self.requests.borrow_mut().extend(Request::parse(&request));
        for drive in self.drives.borrow_mut().iter_mut() {
            if let Some(reply) = drive.answer(&request, Duration::from_nanos(now)) {
                wire.deliver(&reply, now + 5 * MILLI, 9600);
            }
        }
    }
}

impl Shared<DpPort<Port, Port, Chip>> for Hardware {
    fn lock<R>(&self, visit: impl FnOnce(&mut DpPort<Port, Port, Chip>) -> R) -> R {
        let end = self.now() + self.work_per_visit.get();
        while self.now() < end {
            self.step(end);
        }
        self.dp_port.lock(visit)
    }
}

pub(crate) struct Desk {
    pub(crate) master_baud: u32,
    hardware: Hardware,
    runner: Runner<'static>,
    request_end: u64,
}

impl Desk {
    /// The drives are units 1 to 4.
    pub(crate) fn new(page: Vec<u8>, master_baud: u32) -> Result<Self, Fault> {
        let chip = Chip::default();
        let [dp, drive] = [(); 2].map(|()| Port(Rc::default(), chip.clone()));
        let runner = Runner::new(page.leak(), Box::leak(Box::default()), &chip)?;
        let hardware = Hardware {
            dp_port: Lock(DpPort::new(dp.clone(), dp.clone(), chip.clone()).into()),
            drive_port: Lock(DrivePort::new(drive.clone(), drive.clone()).into()),
            ports: [dp, drive],
            drives: RefCell::new((1..=4).map(|unit| Drive::new("delta-vfd-b", unit).unwrap()).collect()),
            requests: RefCell::default(),
            alarm_works: Cell::new(true),
            work_per_visit: Cell::new(0),
            chip,
        };
        let mut desk = Self { master_baud, hardware, runner, request_end: 0 };
        desk.poll();
        Ok(desk)
    }

    pub(crate) fn wire(&self, bus: Bus) -> RefMut<'_, Wire> {
        self.hardware.ports[bus as usize].wire().0
    }

    pub(crate) fn motor(&self, unit: u8) -> Motor {
        self.hardware.drives.borrow()[usize::from(unit) - 1].motor()
    }

    /// What has been sent on the drive line since the last call.
    pub(crate) fn take_requests(&self) -> Vec<Request> {
        self.hardware.requests.take()
    }

    pub(crate) fn break_alarm(&self) {
        self.hardware.alarm_works.set(false);
    }

    /// Makes the main loop work this long before each visit to the DP port. Interrupts go on.
    pub(crate) fn slow_down(&self, micros: u64) {
        self.hardware.work_per_visit.set(micros * 1000);
    }

    fn now(&self) -> u64 {
        self.hardware.now()
    }

    pub(crate) fn millis(&self) -> u64 {
        self.now() / MILLI
    }

    pub(crate) fn has_wrapped(&self) -> bool {
        Board::micros(&self.hardware.chip) < COUNTER_START
    }

    pub(crate) fn feeds(&self) -> u32 {
        self.hardware.chip.0.feeds.get()
    }

    pub(crate) fn lamps(&self) -> (Colour, Colour) {
        self.hardware.chip.0.lamps.get().unwrap()
    }

    /// Sends a request, and returns what comes within 500 bit times.
    pub(crate) fn ask(&mut self, request: &[u8]) -> Vec<u8> {
        let end = self.wire(Bus::Dp).deliver(request, self.now(), self.master_baud);
        self.request_end = end;
        self.run_until(end + bits(500.0, self.master_baud));
        std::mem::take(&mut self.wire(Bus::Dp).sent)
    }

    /// Sends a request every `micros`, whatever the replies.
    pub(crate) fn stream(&mut self, requests: impl Iterator<Item = Vec<u8>>, micros: u64) {
        let mut at = self.now();
        for request in requests {
            self.wire(Bus::Dp).deliver(&request, at, self.master_baud);
            at += micros * 1000;
        }
        self.run_until(at);
        self.wire(Bus::Dp).sent.clear();
    }

    /// The bit times between the last request and its reply.
    pub(crate) fn tsdr_bits(&self) -> f64 {
        (self.wire(Bus::Dp).last_start as f64 - self.request_end as f64) * f64::from(self.master_baud) / 1e9
    }

    pub(crate) fn run(&mut self, millis: u64) {
        self.run_until(self.now() + millis * MILLI);
    }

    fn run_until(&mut self, end: u64) {
        while self.now() < end {
            self.hardware.step(end);
            self.poll();
        }
    }

    fn poll(&mut self) {
        self.runner.poll(&mut self.hardware.chip.clone(), &self.hardware, &self.hardware.drive_port);
    }
}
