"""One Mesa agent for each individual, in continuous time."""
