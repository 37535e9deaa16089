//! Reference strings made to order.
