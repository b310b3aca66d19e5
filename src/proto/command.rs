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
    pub const MAIN: Self = Self { logger: false, group: false };
    /// The logger alone.
    pub const LOGGER: Self = Self { logger: true, group: false };

    const LOGGER_BIT: u8 = 1;
    const GROUP_BIT: u8 = 2;

    pub(super) fn to_byte(self) -> u8 {
        u8::from(self.logger) * Self::LOGGER_BIT + u8::from(self.group) * Self::GROUP_BIT
    }

    /// Other bits are ignored, as perp 2.07 ignores them.
    pub(super) fn from_byte(byte: u8) -> Self {
        Self { logger: byte & Self::LOGGER_BIT != 0, group: byte & Self::GROUP_BIT != 0 }
    }
}
