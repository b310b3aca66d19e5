//! What a command packet asks for, and of which process.

/// An order for one process of a service. Each travels as one letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum Command {
    /// Run it, and restart it whenever it ends.
    Up = b'u',
    /// Run it, but do not restart it.
    Once = b'o',
    /// Send TERM and CONT, and do not restart it.
    Down = b'd',
    /// [`Up`](Self::Up) for the logger, then for main. Does nothing with [`Target::logger`].
    UpBoth = b'U',
    /// [`Down`](Self::Down) for main, then for the logger. Does nothing with [`Target::logger`].
    DownBoth = b'D',
    /// Send STOP.
    Pause = b'p',
    /// Send CONT.
    Continue = b'c',
    /// Send ALRM.
    Alarm = b'a',
    /// Send HUP.
    Hangup = b'h',
    /// Send INT.
    Interrupt = b'i',
    /// Send KILL. It is the only command that a deactivating service accepts.
    Kill = b'k',
    /// Send QUIT.
    Quit = b'q',
    /// Send TERM.
    Terminate = b't',
    /// Send WINCH.
    WindowChange = b'w',
    /// Send USR1.
    User1 = b'1',
    /// Send USR2.
    User2 = b'2',
}

impl Command {
    /// The letter on the wire, which is also the one that `perpctl` takes.
    pub fn letter(self) -> u8 {
        self as u8
    }

    /// The command with this letter, if there is one.
    pub fn from_letter(letter: u8) -> Option<Self> {
        use Command::*;
        #[rustfmt::skip]
        const ALL: [Command; 16] = [
            Up, Once, Down, UpBoth, DownBoth, Pause, Continue,
            Alarm, Hangup, Interrupt, Kill, Quit, Terminate, WindowChange, User1, User2,
        ];
        ALL.into_iter().find(|command| command.letter() == letter)
    }
}

/// Whom a command is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Target {
    /// The logger, not the main process.
    pub logger: bool,
    /// Signals go to the whole process group.
    pub group: bool,
}

impl Target {
    /// The main process alone.
    pub const MAIN: Self = Self {
        logger: false,
        group: false,
    };
    /// The logger alone.
    pub const LOGGER: Self = Self {
        logger: true,
        group: false,
    };

    const LOGGER_BIT: u8 = 1;
    const GROUP_BIT: u8 = 2;

    pub(super) fn to_byte(self) -> u8 {
        u8::from(self.logger) * Self::LOGGER_BIT + u8::from(self.group) * Self::GROUP_BIT
    }

    /// Other bits are ignored, as perp 2.07 ignores them.
    pub(super) fn from_byte(byte: u8) -> Self {
        Self {
            logger: byte & Self::LOGGER_BIT != 0,
            group: byte & Self::GROUP_BIT != 0,
        }
    }
}

/// An order for main, together with what is then waited for. Each travels as one letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum Aim {
    /// Read its files again, start it now unless it runs, and wait until it is ready. A main that
    /// does not declare its readiness has to last a second.
    Start = b's',
    /// For a service that has just been activated: as [`Start`](Self::Start), but if it has been
    /// started by now, that run is the one to be judged.
    FirstStart = b'f',
    /// Stop it, and then as [`Start`](Self::Start).
    Restart = b'r',
    /// Order it down, and wait until its reset has ended.
    Stop = b'd',
    /// Order nothing, and wait for the end of any deactivation that is under way.
    Release = b'x',
}

impl Aim {
    pub(crate) fn is_to_run(self) -> bool {
        matches!(self, Self::Start | Self::FirstStart | Self::Restart)
    }

    pub(super) fn from_letter(letter: u8) -> Option<Self> {
        [
            Self::Start,
            Self::FirstStart,
            Self::Restart,
            Self::Stop,
            Self::Release,
        ]
        .into_iter()
        .find(|&aim| aim as u8 == letter)
    }
}
