//! The commands that a client can send, and the processes that they apply to.

/// A command for one process of a service. Each command is sent as one letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum Command {
    /// Start the process, and restart it whenever it exits.
    Up = b'u',
    /// Start the process, but do not restart it.
    Once = b'o',
    /// Send TERM and CONT, and do not restart the process.
    Down = b'd',
    /// [`Up`](Self::Up) for the logger, then for the main process. Does nothing with
    /// [`Target::logger`].
    UpBoth = b'U',
    /// [`Down`](Self::Down) for the main process, then for the logger. Does nothing with
    /// [`Target::logger`].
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
    /// Send KILL. This is the only command that a deactivating service accepts.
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

/// The process that a command applies to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Target {
    /// True for the logger, and false for the main process.
    pub logger: bool,
    /// True to send signals to the whole process group.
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

/// A command for the main process, together with the state that the client then waits for. Each aim
/// is sent as one letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
#[doc(alias = "Goal")]
pub enum Aim {
    /// Reload the service's files, start the main process now unless it is running, and wait until
    /// it is ready. A process that does not report readiness must stay up for a second.
    Start = b's',
    /// Like [`Start`](Self::Start), for a service that has just been activated. If the activation
    /// has already started the main process, the outcome is that of this first run.
    FirstStart = b'f',
    /// Stop the main process, and then do as for [`Start`](Self::Start).
    Restart = b'r',
    /// Stop the main process, and wait until its reset script has exited.
    Stop = b'd',
    /// Send no command, and wait for the end of any deactivation that is in progress.
    Release = b'x',
}

impl Aim {
    /// True if the aim is a running service.
    pub(crate) fn wants_running(self) -> bool {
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
