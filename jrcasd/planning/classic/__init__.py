"""The algorithms of Al-Ayyoub and Gupta, and the naive baseline.

"The paper", and every theorem and equation number here, is their *Joint Routing, Channel
Assignment, and Scheduling for Throughput Maximization in General Interference Models*.
"""
