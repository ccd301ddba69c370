"""The recogniser as the judge: opening one, running it safely, and comparing front ends by its errors."""
