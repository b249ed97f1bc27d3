//! The compiler of hotphi.
