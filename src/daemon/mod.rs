//! One pool, served to jobs across a socket.
