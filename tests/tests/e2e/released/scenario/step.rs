//! What can happen in a scene. A failure prints its steps as they are written here, so that a
//! simulation's can be pasted into a scene.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Who {
    Ann,
    Bob,
    Cy,
    Dee,
    Eve,
    Fay,
}

impl Who {
    pub(crate) const ALL: [Self; 6] =
        [Self::Ann, Self::Bob, Self::Cy, Self::Dee, Self::Eve, Self::Fay];
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Disk {
    Roomy,
    /// Only commits still fit.
    InReserve,
    Full,
}

/// Where there are two people, the first acts on the second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Step {
    /// Makes a room, in which the following steps happen.
    CreateRoom(Who),
    /// Goes back to an earlier room. The first is 0.
    InRoom(usize),
    SetExpiry(Who, i64),
    Say(Who),
    Invite(Who, Who),
    /// The server is told to stop between the invite's two requests, and is then started again.
    InviteAsServerStops(Who, Who),
    Accept(Who),
    /// The client is closed before it has joined by the Welcome.
    AcceptAndQuit(Who),
    Decline(Who),
    Cancel(Who, Who),
    /// The invite to this person outlives its lifetime. A cleanup is still to come.
    ExpireInvite(Who),
    Promote(Who, Who),
    Rotate(Who),
    Kick(Who, Who),
    Leave(Who),
    Reset(Who),
    DeleteAccount(Who),

    Quit(Who),
    Start(Who),
    /// The client is started while the server is down, and closed again.
    StartInVain(Who),
    LogIn(Who),
    NewDevice(Who),
    /// In a race, this client handles the events that it has so far.
    React(Who),
    /// In a race, this client's 5 s without a stream are over.
    Reopen(Who),

    RestartServer,
    CrashServer,
    /// The server restarts into maintenance, which ends while the next step is under way.
    Maintenance,
    SetDisk(Disk),
    Mute(Who),
    Unmute(Who),
    Ban(Who),
    /// Every entry so far becomes older than any expiry. A cleanup is still to come.
    AgeMessages,
    Cleanup,
}
