process.env.TEST_SCHEME = 'ordered';
require('../cluster/rolling-restart.test');
